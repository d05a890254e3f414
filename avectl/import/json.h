/* Walking a JSON source, with the path at hand for messages. */
#ifndef IMPORT_JSON_H
#define IMPORT_JSON_H

#include <json-c/json.h>

#include "avectl/import/source.h"

/* A value, or NULL for one that is absent. What lies below that is absent too.
 */
struct node {
	struct source *source;
	const char *file;
	struct json_object *value;
	char path[160];
};

/* A member of another type than expected is a fault, and absent. */
struct node node_member(const struct node *, const char *name, enum json_type);
/* Takes an array's items in turn. Start with *at 0. */
bool node_next(const struct node *, size_t *at, enum json_type,
    struct node *item);
/* A member that is a string, or NULL. */
const char *node_text(const struct node *, const char *name);
struct place node_place(const struct node *);
/* Notes that a secret has been read. Any other in the document is a fault. */
void node_taken(const struct node *);

/* The readers for each tool's document. */
void read_nvmetcli(const struct node *);
void read_nvme_cli(const struct node *hosts);
void read_spdk(const struct node *);

#endif
