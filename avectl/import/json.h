/* Walking a JSON source, with the path at hand for messages. */
#ifndef IMPORT_JSON_H
#define IMPORT_JSON_H

#include "avectl/import/claims.h"
#include "avectl/import/jsontext.h"

/* Each is the character that begins such a value. */
enum node_type {
	NODE_ANY,
	NODE_STRING = '"',
	NODE_ARRAY = '[',
	NODE_OBJECT = '{'
};

struct document {
	struct source *source;
	const char *file, *text;
	bool repeats; /* a repeated member has been reported */
	bool quiet;   /* wrong types and bad strings are left to a later walk */
};

/* A JSON value. "value" is NULL if it, or any of its parents, is absent. */
struct node {
	struct document *document;
	char *value;
	char path[160];
};

/* node_text() into a buffer that lasts until the enclosing block ends. */
#define NODE_TEXT(parent, name) \
	node_text(parent, name, (char[JSON_TEXT_SIZE]){ 0 })

/* json.c */
/* Sets the node's value. A wrong type is a fault, and counts as absent. */
void node_expect(struct node *, char *value, enum node_type);
/* Finds a member, and checks its type as node_expect() does. */
struct node node_member(const struct node *, const char *name, enum node_type);
bool node_has(const struct node *, const char *name);
bool node_is_array(const struct node *);
/* Takes an array's items in turn. Start with all zeros. */
struct walk {
	char *last;
	size_t count;
};
bool node_next(const struct node *, struct walk *, enum node_type,
    struct node *item);
/* Decodes a string into JSON_TEXT_SIZE bytes, and returns them or NULL. */
const char *node_string(const struct node *, char *to);
/* node_string() for an object's member. */
const char *node_text(const struct node *, const char *name, char *to);
/* Valid for as long as the node is. */
struct place node_place(const struct node *);
/* The line on which a point of the text stands. */
struct place document_place(const struct document *, const char *at);
/* Wipes a key that has been read. */
void node_wipe(const struct node *);
/* Reports each key that was not wiped, and so that no reader took. */
void node_report_unread(const struct node *);

/* The readers for each tool's document: nvme.c and spdk.c. */
void read_nvmetcli(const struct node *);
void read_nvme_cli(const struct node *hosts);
void read_spdk(const struct node *);
/* Visits the RPC calls in SPDK's document. */
typedef void call_reader(void *, const char *method, const struct node *params);
void spdk_each_call(const struct node *root, call_reader *, void *);

#endif
