/*
 * A hash table of pointers, with open addressing. It knows items only by
 * their hashes: the caller looks through those that share one.
 */
#ifndef INDEX_H
#define INDEX_H

#include "common/compat/compat.h"

/* All zeros is empty. */
struct index {
	struct index_slot {
		uint64_t hash;
		void *item;
	} * slots;
	size_t size, count;
};

/* Hashes bytes without regard to ASCII letter case. */
uint64_t index_hash(uint64_t seed, const void *, size_t);

/* True if that many more items can be added. */
bool index_fits(const struct index *, size_t more);
/* Makes a copy with room for that many more. 0 or -1. */
int index_copy(struct index *to, const struct index *, size_t more);
/* Makes that room in place. 0 or -1. */
int index_reserve(struct index *, size_t more);
void index_free(struct index *);

/* Adds an item, for which there must be room. */
void index_add(struct index *, uint64_t hash, void *);
/* Removes an item, if it is there. */
void index_remove(struct index *, uint64_t hash, const void *);
/* Returns each item in turn, then NULL. Start with *at 0. */
void *index_each(const struct index *, size_t *at);

/* Returns each item with this hash in turn, then NULL. Start with *at 0. */
static inline void *
index_find(const struct index *ix, uint64_t hash, size_t *at)
{
	const struct index_slot *slot;

	if (ix->size == 0)
		return NULL;
	do
		slot = &ix->slots[(hash + (*at)++) & (ix->size - 1)];
	while (slot->item != NULL && slot->hash != hash);
	return slot->item;
}

/* Starts fetching the memory that index_find() will need. */
static inline void
index_prefetch(const struct index *ix, uint64_t hash)
{
	if (ix->size > 0)
		prefetch(&ix->slots[hash & (ix->size - 1)]);
}

#endif
