/*
 * An envelope is a message between a cluster's nodes, through etcd. It is
 * encrypted, and bound to its kind and to a position in one cluster's history.
 */
#ifndef ENVELOPE_H
#define ENVELOPE_H

#include "common/util/buf.h"

/* The contents' format. The envelope itself is the same in every format. */
#define ENVELOPE_FORMAT 1
#define CLUSTER_ID_LEN 16
#define KEY_ID_LEN 8
#define HISTORY_HASH_LEN 32

/* The envelope key derived from a master key. Any thread may use it. */
struct envelope_key {
	uint8_t id[KEY_ID_LEN], bytes[32];
};

/* The keys from the current master key, and from any previous one. */
struct envelope_keys {
	struct envelope_key list[2];
	size_t count;
};

/* A point in a cluster's history. All zeros means no cluster. */
struct position {
	uint8_t cluster[CLUSTER_ID_LEN];
	uint64_t generation;
	uint8_t hash[HISTORY_HASH_LEN]; /* of that generation's entry */
	uint8_t key[KEY_ID_LEN];	/* ID of the key that seals entries */
};

/* An entry's position has the hash of the entry before it. */
enum envelope_kind {
	ENVELOPE_HEAD = 1,
	ENVELOPE_ENTRY,
	ENVELOPE_SNAPSHOT,
	ENVELOPE_REPORT,
	/* In the log of uses, "generation" and "hash" are those of pages. */
	ENVELOPE_USES,
	ENVELOPE_USES_TIP
};

enum envelope_fault {
	ENVELOPE_SOUND,
	ENVELOPE_FORGED,
	ENVELOPE_OTHER_KEY,
	ENVELOPE_NEWER
};

/* Derives and adds a master key's envelope key. 0 or -1. */
int envelope_keys_add(struct envelope_keys *, const uint8_t *master);
const struct envelope_key *envelope_key(const struct envelope_keys *,
    const uint8_t *id);

/* Begins an envelope in an empty buffer. Append the contents, then seal. */
void envelope_begin(struct buf *);
/* Encrypts the envelope in place, under the position's key. 0 or -1. */
int envelope_seal(struct buf *, const struct envelope_keys *,
    enum envelope_kind, const struct position *);
/* Decrypts an envelope in place, and finds its position and its contents. */
enum envelope_fault envelope_open(uint8_t *, size_t,
    const struct envelope_keys *, enum envelope_kind, struct position *,
    struct cursor *);

/* Gives a position a random hash that marks a change as local to this node. */
void position_make_local(struct position *);
bool position_is_local(const struct position *);
bool position_is_member(const struct position *);
bool position_same_cluster(const struct position *, const struct position *);
/* Ignores the key's ID. */
bool position_equal(const struct position *, const struct position *);
void buf_position(struct buf *, const struct position *);
void get_position(struct cursor *, struct position *);

#endif
