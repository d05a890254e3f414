/* An entity's or a family's whole stored state, in the clear. */
#ifndef RECORD_H
#define RECORD_H

#include "common/nvme/key.h"

#define ROW_TAG_LEN 16

/*
 * One key, identified by kind, peer and "outgoing" (replaced, but in its grace
 * period). An outgoing row with an empty key stands for the fallback used
 * before: the secret or family PSK for a PSK, or the main secret for a peer's.
 */
struct keyrow {
	const char *peer; /* "" for the main key */
	bool outgoing;
	struct key key;
	uint32_t used;		  /* time of the last saved use, or 0 */
	uint32_t shared;	  /* and of the last in the cluster's log */
	int64_t created, expires; /* only an outgoing key expires */
	uint64_t version;
	/*
	 * Orders rotations: the version at which this secret replaced another.
	 * 0 if it replaced none, or was set before format 3.
	 */
	uint64_t stamp;
	uint8_t tag[ROW_TAG_LEN]; /* of its sealed form in the store */
};

/* The rows are sorted by kind, peer and outgoing. Strings are borrowed. */
struct record {
	const char *nqn;
	struct keyrow *rows;
	size_t nrows, cap;
	int64_t created;
	uint64_t version;
	bool enabled;
	bool family;	/* "nqn" is a prefix, and its only keys are PSKs */
	bool damaged;	/* its stored state was edited; it has no rows */
	bool delegated; /* its PSK may ask for more than verdicts */
};

/*
 * How many rows a change leaves alone at each end of a record. A subsystem may
 * have 100,000 rows, so a change processes only those in between.
 */
struct kept {
	size_t head, tail;
};

#define NONE_KEPT ((struct kept){ 0, 0 })
#define EACH_CHANGED_ROW(row, record, kept)                              \
	for (struct keyrow * (row) = record_row(record, (kept).head);    \
	     (row) != record_row(record, (record)->nrows - (kept).tail); \
	     (row)++)

static inline struct keyrow *
record_row(const struct record *r, size_t number)
{
	return r->nrows > 0 ? r->rows + number : NULL;
}

/* True if the rows are sorted, and each outgoing one has its successor. */
bool record_in_order(const struct record *);
/*
 * True if a host that the old record admits may be refused by the new one,
 * which is NULL if it is removed. Only the rows that are not kept are compared.
 */
bool record_ends_key(const struct record *old, const struct record *,
    struct kept);
/* The oldest format of backup that can hold the record. */
int record_format(const struct record *);
/* Counts the equal rows at each end. Either record may be NULL. */
struct kept record_compare(const struct record *old, const struct record *);

struct keyrow *record_find(const struct record *, enum key_kind,
    const char *peer, bool outgoing);
/* Returns the row of the same name, if it has the same key; or NULL. */
struct keyrow *record_find_same(const struct record *, const struct keyrow *);
/* True if a row of that kind and peer, outgoing or not, has this key. */
bool record_holds(const struct record *, const char *peer, const struct key *);

/* Copies a record so that its rows can be edited. 0 or -1. */
int record_copy(struct record *to, const struct record *);
/* Like record_copy(), but of the per-peer keys keeps only this peer's. */
int record_excerpt(struct record *, const struct record *, const char *peer);
/*
 * Appends the rows of "from", from *taken through those of that kind and peer,
 * or all with a NULL peer. Edits made in sorted order then move no rows.
 */
int record_take(struct record *to, const struct record *from, size_t *taken,
    enum key_kind, const char *peer);
/* Removes the outgoing rows that have ended. */
void record_expire(struct record *, int64_t now);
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
/*
 * Of those, the one that a peer holds whose own secret has that stamp; or NULL.
 * The peer is taken to get a new secret together with its own next one.
 */
const struct keyrow *record_peer_secret(const struct record *, const char *peer,
    uint64_t stamp, int64_t now);
/* The TLS keys accepted for connections to that subsystem. */
size_t record_tls_keys(const struct record *, const char *peer, int64_t now,
    const struct keyrow **);
/* The pinned certificates. */
size_t record_pins(const struct record *, int64_t now, const struct keyrow **);
/* The keys that open a PSK connection, for a name that is in no family. */
size_t record_openers(const struct record *, int64_t now,
    const struct keyrow **);
/* Likewise for a family's member, whose record is NULL if not enrolled. */
size_t record_member_openers(const struct record *, const struct record *family,
    int64_t now, const struct keyrow **);

#endif
