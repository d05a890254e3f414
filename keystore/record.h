/* An entity's or a family's whole stored state, in the clear. */
#ifndef RECORD_H
#define RECORD_H

#include "common/nvme/key.h"

/*
 * Kind, peer and "outgoing" name a row. An outgoing row with an empty key
 * stands for what served before there was such a key at all: the secret or the
 * family's PSK in place of a PSK, or the main secret in place of a peer's.
 */
struct keyrow {
	const char *peer; /* "" for the main key */
	bool outgoing;
	struct key key;
	int64_t created, expires; /* only an outgoing key expires */
	uint64_t version;
};

/* The rows are sorted by kind, peer and outgoing. Strings are borrowed. */
struct record {
	const char *nqn;
	struct keyrow *rows;
	size_t nrows, cap;
	int64_t created;
	uint64_t version;
	bool enabled;
	bool family;  /* "nqn" is a prefix, and its only keys are PSKs */
	bool damaged; /* its stored state was edited; it has no rows */
};

/* Returns that row, or NULL. */
struct keyrow *record_find(const struct record *, enum key_kind,
    const char *peer, bool outgoing);
/* True if a row of that kind and peer, outgoing or not, has this key. */
bool record_holds(const struct record *, const char *peer, const struct key *);

/* Copies a record so that its rows can be edited. 0 or -1. */
int record_copy(struct record *to, const struct record *);
/* Adds a row, or replaces the one of its name. 0 or -1. */
int record_set(struct record *, const struct keyrow *);
/* Removes that row; false if there was none. */
bool record_unset(struct record *, enum key_kind, const char *peer,
    bool outgoing);
/* Wipes and frees the rows of a copy. */
void record_free(struct record *);

/* These fill in the keys that are in force at a time, and return how many. */
#define RECORD_CHOICES 3
/* The secrets accepted when that peer is the authenticator. */
size_t record_secrets(const struct record *, const char *peer, int64_t now,
    const struct keyrow **);
/* The pinned certificates. */
size_t record_pins(const struct record *, int64_t now, const struct keyrow **);
/* The keys that open a PSK connection, for a name that is in no family. */
size_t record_openers(const struct record *, int64_t now,
    const struct keyrow **);
/* The same for a family's member, which is NULL unless it is enrolled. */
size_t record_member_openers(const struct record *, const struct record *family,
    int64_t now, const struct keyrow **);

#endif
