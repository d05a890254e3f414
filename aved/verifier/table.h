/*
 * Every entity, in memory. Only the main thread changes the table, and only
 * while the store's thread is idle. That thread reads records, never usage.
 */
#ifndef TABLE_H
#define TABLE_H

#include "aved/protocol.h"
#include "common/nvme/dhchap.h"
#include "common/util/index.h"
#include "keystore/record.h"

/* Since the verifier started; for an outgoing key, since it became so. */
struct usage {
	int64_t last;
	uint64_t count;
};

/* Goes with the record's row of the same number. */
struct key_state {
	const struct dhchap_key *ke; /* for a secret */
	struct usage usage;
};

/* One block holds it all. A change makes a new one. */
struct entity {
	/* A verdict on the usual entity touches little beyond these. */
	const struct dhchap_key
	    *only; /* its one secret, if it is that simple */
	struct usage successes, failures, only_usage;
	uint8_t last_cause, nqn_len;

	struct record record;
	struct key_state *keys;
	size_t size;
};

struct table {
	struct index names, pins;
	uint64_t seed;
	size_t disabled, damaged;
};

/* Returns an entity with a copy of the record, or NULL. */
struct entity *entity_new(const struct record *);
void entity_free(struct entity *);
/* The usage of one of its rows. */
struct usage *entity_usage(struct entity *, const struct keyrow *);
/* The row by which this key opens a connection now, or NULL. */
const struct keyrow *entity_opener(const struct entity *, const struct key *,
    int64_t now);
/* CAUSE_OK, or why nothing of this entity is accepted. */
enum cause entity_standing(const struct entity *);
/* How many certificates it has pinned. */
size_t entity_pins(const struct entity *);

/* The name comes straight after the entity. */
static inline const char *
entity_name(const struct entity *e)
{
	return (const char *)(e + 1);
}

static inline void
usage_note(struct usage *u, int64_t now)
{
	u->last = now;
	u->count++;
}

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

/*
 * Puts "newer" in place of "old", which it frees; either may be NULL. Usage
 * carries over. Both indexes must have room.
 */
void table_swap(struct table *, struct entity *old, struct entity *newer);

#endif
