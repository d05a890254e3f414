#include "common/compat/bulk.h"
#include "common/util/index.h"

#define LOWER_CASE UINT64_C(0x2020202020202020)
#define ODD_MIX UINT64_C(0x9e3779b97f4a7c15)

static uint64_t
mix(uint64_t h)
{
	h *= ODD_MIX;
	return h ^ h >> 29;
}

uint64_t
index_hash(uint64_t seed, const void *bytes, size_t len)
{
	const uint8_t *p = bytes;
	uint64_t h = seed ^ len, word = 0;

	if (len < sizeof(word))
		memcpy(&word, p, len);
	else {
		for (size_t i = 0; i + sizeof(word) < len; i += sizeof(word)) {
			memcpy(&word, p + i, sizeof(word));
			h = mix(h ^ (word | LOWER_CASE));
		}
		memcpy(&word, p + len - sizeof(word), sizeof(word));
	}
	return mix(mix(h ^ (word | LOWER_CASE)));
}

bool
index_fits(const struct index *ix, size_t more)
{
	return ix->count + more <= ix->size / 2;
}

static bool
bulky(const struct index *ix)
{
	return ix->size >= BULK_UNIT / sizeof(*ix->slots);
}

int
index_copy(struct index *to, const struct index *from, size_t more)
{
	*to = (struct index){ .size = 16 };
	while (!index_fits(to, from->count + more))
		to->size *= 2;
	to->slots = bulky(to) ? bulk_map(to->size, sizeof(*to->slots)) :
				calloc(to->size, sizeof(*to->slots));
	if (to->slots == NULL) {
		to->size = 0;
		return -1;
	}
	for (size_t i = 0; i < from->size; i++)
		if (from->slots[i].item != NULL)
			index_add(to, from->slots[i].hash, from->slots[i].item);
	return 0;
}

int
index_reserve(struct index *ix, size_t more)
{
	struct index grown;

	if (index_fits(ix, more))
		return 0;
	if (index_copy(&grown, ix, more) == -1)
		return -1;
	index_free(ix);
	*ix = grown;
	return 0;
}

void
index_free(struct index *ix)
{
	if (bulky(ix))
		bulk_unmap(ix->slots, ix->size * sizeof(*ix->slots));
	else
		free(ix->slots);
	memset(ix, 0, sizeof(*ix));
}

void
index_add(struct index *ix, uint64_t hash, void *item)
{
	size_t mask = ix->size - 1, i = hash & mask;

	while (ix->slots[i].item != NULL)
		i = (i + 1) & mask;
	ix->slots[i] = (struct index_slot){ hash, item };
	ix->count++;
}

void
index_remove(struct index *ix, uint64_t hash, const void *item)
{
	size_t mask = ix->size - 1, at = 0, hole, i;
	const void *found;

	while ((found = index_find(ix, hash, &at)) != item)
		if (found == NULL)
			return;
	/* Later items move into the hole if their search passes through it. */
	hole = (hash + at - 1) & mask;
	for (i = (hole + 1) & mask; ix->slots[i].item; i = (i + 1) & mask) {
		if (((i - ix->slots[i].hash) & mask) >= ((i - hole) & mask)) {
			ix->slots[hole] = ix->slots[i];
			hole = i;
		}
	}
	ix->slots[hole] = (struct index_slot){ 0, NULL };
	ix->count--;
}

void *
index_each(const struct index *ix, size_t *at)
{
	void *item = NULL;

	while (item == NULL && *at < ix->size)
		item = ix->slots[(*at)++].item;
	return item;
}
