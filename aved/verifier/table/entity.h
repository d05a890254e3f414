/* One entity or family in memory: its record, derived keys and counters. */
#ifndef ENTITY_H
#define ENTITY_H

#include <sys/queue.h>

#include <stdatomic.h>

#include "aved/protocol.h"
#include "common/nvme/dhchap.h"
#include "keystore/record.h"

/* When something last happened, and how often since aved started. */
struct usage {
	_Atomic uint32_t last;
	uint64_t count;
};

/* What memory holds for the record's row of the same index. */
struct key_state {
	struct dhchap_key *ke; /* for a secret */
	struct usage usage;
};

/*
 * One allocation holds an entity, except for each peer's name and Ke (the
 * transformed secret). A change makes a new entity, which takes those over for
 * unchanged rows. Families use this struct too, but have their own index.
 */
struct entity {
	/* A verdict on the usual entity touches little beyond these. */
	const struct dhchap_key *sole_secret; /* if enabled, with just one */
	struct usage successes, failures, sole_usage;
	uint8_t last_cause, nqn_len;

	struct record record;
	struct key_state *keys;
	size_t size;
	LIST_ENTRY(entity) rotating; /* while it has an outgoing secret */
	bool is_rotating;
};

/* Returns a copy of the record that shares the kept rows with old, or NULL. */
struct entity *entity_new(const struct record *, const struct entity *old,
    struct kept);
/* Frees it, except for the kept rows, which another entity shares. */
void entity_free(struct entity *, struct kept);
/* The usage of one of its rows. */
struct usage *entity_usage(struct entity *, const struct keyrow *);
/* Lists the keys that may open a PSK connection. Either entity may be NULL. */
size_t entity_openers(const struct entity *, const struct entity *family,
    int64_t now, const struct keyrow **);
/* Its name, after "family " if it is one. Valid until the block ends. */
#define ENTITY_TITLE(e) entity_title((char[NQN_SIZE + 8]){ 0 }, e)
const char *entity_title(char *to, const struct entity *);
/* CAUSE_OK, or why nothing of this entity is accepted. */
enum cause entity_refusal(const struct entity *);
/* "enabled", "disabled" or "damaged". */
const char *entity_state_name(const struct entity *);
/* How many certificates it has pinned. */
size_t entity_pins(const struct entity *);

/* The name comes straight after the entity. */
static inline const char *
entity_name(const struct entity *e)
{
	return (const char *)(e + 1);
}

static inline void
usage_touch(struct usage *u, int64_t now)
{
	atomic_store_explicit(&u->last, (uint32_t)now, memory_order_relaxed);
}

/* For the store's thread: takes another node's use, unless ours is later. */
static inline void
usage_raise(struct usage *u, uint32_t last)
{
	uint32_t own = u->last;

	while (own < last &&
	    !atomic_compare_exchange_weak(&u->last, &own, last))
		continue;
}

static inline void
usage_note(struct usage *u, int64_t now)
{
	usage_touch(u, now);
	u->count++;
}

#endif
