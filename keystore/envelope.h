/*
 * What the nodes of a cluster send each other through etcd. All of it is
 * encrypted, and bound to its kind and to a position in one cluster's history.
 */
#ifndef ENVELOPE_H
#define ENVELOPE_H

#include "common/util/buf.h"

/* Of what is inside. The envelope itself is the same in every format. */
#define ENVELOPE_FORMAT 1
#define CLUSTER_ID_LEN 16
#define KEY_ID_LEN 8
#define HISTORY_HASH_LEN 32

/* What a master key gives for this. Any thread may use it. */
struct envelope_key {
	uint8_t id[KEY_ID_LEN], bytes[32];
};

/* The current master key's, and perhaps the previous one's. */
struct envelope_keys {
	struct envelope_key list[2];
	size_t count;
};

/* All zeros is outside any cluster. */
struct position {
	uint8_t cluster[CLUSTER_ID_LEN];
	uint64_t generation;
	uint8_t hash[HISTORY_HASH_LEN]; /* of that generation's entry */
	uint8_t key[KEY_ID_LEN];	/* which its entries are under */
};

/* An entry's position has the hash of the entry before it. */
enum envelope_kind {
	ENVELOPE_HEAD = 1,
	ENVELOPE_ENTRY,
	ENVELOPE_SNAPSHOT,
	ENVELOPE_REPORT
};

enum envelope_fault {
	ENVELOPE_SOUND,
	ENVELOPE_FORGED,
	ENVELOPE_OTHER_KEY,
	ENVELOPE_NEWER
};

/* Adds what comes from a master key. 0 or -1. */
int envelope_keys_add(struct envelope_keys *, const uint8_t *master);
const struct envelope_key *envelope_key(const struct envelope_keys *,
    const uint8_t *id);

/* Begins one in an empty buffer. Append the contents, and seal it. */
void envelope_begin(struct buf *);
/* Encrypts it in place, under the position's key. 0 or -1. */
int envelope_seal(struct buf *, const struct envelope_keys *,
    enum envelope_kind, const struct position *);
/* Decrypts it in place, and finds its position and its contents. */
enum envelope_fault envelope_open(uint8_t *, size_t,
    const struct envelope_keys *, enum envelope_kind, struct position *,
    struct cursor *);

/* Gives it a new hash, which says that no cluster has agreed on the change. */
void position_make_local(struct position *);
bool position_is_local(const struct position *);
bool position_is_member(const struct position *);
bool position_same_cluster(const struct position *, const struct position *);
/* The key does not count. */
bool position_equal(const struct position *, const struct position *);
void buf_position(struct buf *, const struct position *);
void get_position(struct cursor *, struct position *);

#endif
