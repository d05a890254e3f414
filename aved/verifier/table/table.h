/*
 * Every entity and family, in memory. Only the main thread changes the table,
 * and only while the store's thread is idle. That thread reads the records, and
 * reads and raises the times of last use.
 */
#ifndef TABLE_H
#define TABLE_H

#include "aved/verifier/table/entity.h"
#include "common/util/index.h"
#include "keystore/digest.h"

/* Identifies a table's contents, for comparing it with another node's. */
struct revision {
	uint64_t generation;
	struct digest digest;
	char text[DIGEST_TEXT_SIZE];
};

struct table {
	struct revision revision;
	struct index names, pins, families;
	/* How many keys have each short hash; an item is that number. */
	struct index key_counts;
	bool uncounted; /* key_counts is not being kept */
	uint64_t seed;
	size_t disabled, damaged, damaged_families;
	size_t delegations, delegated_families; /* the first counts both */
	/* The entities that have an outgoing secret, by "delegated". */
	LIST_HEAD(, entity) rotating[2];
	uint32_t prefixes[NQN_SIZE]; /* how many there are of each length */
};

static inline uint64_t
table_hash(const struct table *t, const char *nqn, size_t len)
{
	return index_hash(t->seed, nqn, len);
}

/* Finds a name. If none, *near is one that differs only in case, or NULL. */
struct entity *table_search(const struct table *, uint64_t hash, const char *,
    size_t len, struct entity **near);
struct entity *table_find(const struct table *, const char *nqn);
/* Returns another entity whose name differs only in case, or NULL. */
struct entity *table_find_near(const struct table *, const char *nqn);
struct entity *table_find_pin(const struct table *, const struct key *);
/* The family with exactly that prefix, or NULL. */
struct entity *table_find_family(const struct table *, const char *prefix);
/* The family with the longest prefix of that many bytes of a name, or NULL. */
struct entity *table_family_of(const struct table *, const char *, size_t len);
/* The entity or family that a record would replace, or NULL. */
struct entity *table_find_record(const struct table *, const struct record *);
/* Returns each entity and each family in turn, then NULL. Start with *at 0. */
struct entity *table_each(const struct table *, size_t *at);
/* The row by which this key may connect as that name, and its owner; or NULL.
 */
const struct keyrow *table_opener(const struct table *, const char *nqn,
    const struct key *, int64_t now, struct entity **owner);

/* True for a row with a secret or a PSK. */
bool row_has_key(const struct keyrow *);
/* How many rows have these bytes, or more if hashes collide. */
size_t table_count_key(const struct table *, const struct key *);

/* Adds a family, for which there must be room. */
void table_add_family(struct table *, struct entity *);
/*
 * Puts "newer" in place of "old", which it frees; either may be NULL. Usage
 * carries over. The indexes must have room.
 */
void table_swap(struct table *, struct entity *old, struct entity *newer,
    struct kept);

#endif
