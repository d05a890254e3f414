/* Finding entities by name, pin or family prefix, and replacing them. */
#include "aved/verifier/table/table.h"

/* In slots of the index. */
#define WALK_AHEAD ((size_t)24)

struct entity *
table_search(const struct table *t, uint64_t hash, const char *nqn, size_t len,
    struct entity **near)
{
	struct entity *e;
	size_t at = 0;

	*near = NULL;
	while ((e = index_find(&t->names, hash, &at)) != NULL) {
		if (e->nqn_len != len)
			continue;
		if (memcmp(entity_name(e), nqn, len) == 0)
			break;
		if (strncasecmp(entity_name(e), nqn, len) == 0)
			*near = e;
	}
	return e;
}

struct entity *
table_find(const struct table *t, const char *nqn)
{
	struct entity *near;
	size_t len = strlen(nqn);

	return table_search(t, table_hash(t, nqn, len), nqn, len, &near);
}

struct entity *
table_find_near(const struct table *t, const char *nqn)
{
	uint64_t hash = table_hash(t, nqn, strlen(nqn));
	struct entity *e;
	size_t at = 0;

	while ((e = index_find(&t->names, hash, &at)) != NULL)
		if (strcasecmp(entity_name(e), nqn) == 0 &&
		    strcmp(entity_name(e), nqn) != 0)
			break;
	return e;
}

static uint64_t
pin_hash(const struct table *t, const struct key *pin)
{
	return index_hash(t->seed, pin->bytes, pin->len);
}

struct entity *
table_find_pin(const struct table *t, const struct key *pin)
{
	struct entity *e;
	size_t at = 0;

	while ((e = index_find(&t->pins, pin_hash(t, pin), &at)) != NULL)
		if (record_holds(&e->record, "", pin))
			break;
	return e;
}

static struct entity *
find_prefix(const struct table *t, const char *prefix, size_t len)
{
	uint64_t hash = table_hash(t, prefix, len);
	struct entity *e;
	size_t at = 0;

	while ((e = index_find(&t->families, hash, &at)) != NULL)
		if (e->nqn_len == len &&
		    memcmp(entity_name(e), prefix, len) == 0)
			break;
	return e;
}

struct entity *
table_find_family(const struct table *t, const char *prefix)
{
	return find_prefix(t, prefix, strlen(prefix));
}

/* Tries every prefix length in use, so that timing does not reveal a match. */
struct entity *
table_family_of(const struct table *t, const char *nqn, size_t len)
{
	struct entity *longest = NULL, *e;

	for (size_t n = 1; t->families.count > 0 && n <= MINIMUM(len, NQN_MAX);
	     n++)
		if (t->prefixes[n] > 0 && (e = find_prefix(t, nqn, n)) != NULL)
			longest = e;
	return longest;
}

struct entity *
table_find_record(const struct table *t, const struct record *r)
{
	return r->family ? table_find_family(t, r->nqn) : table_find(t, r->nqn);
}

/* Entities lie all over memory, so table_each() prefetches the coming ones. */
static void
fetch_ahead(const struct index *ix, size_t from, size_t to)
{
	const struct entity *e;

	for (size_t i = from; i < to && i + 2 * WALK_AHEAD < ix->size; i++) {
		if ((e = ix->slots[i + 2 * WALK_AHEAD].item) != NULL)
			prefetch(&e->record.nrows);
		if ((e = ix->slots[i + WALK_AHEAD].item) != NULL &&
		    e->record.nrows > 0) {
			prefetch(e->record.rows);
			prefetch(e->record.rows->key.bytes + CACHE_LINE / 2);
		}
	}
}

struct entity *
table_each(const struct table *t, size_t *at)
{
	size_t from = *at, beyond;
	struct entity *e = index_each(&t->names, at);

	if (e != NULL) {
		fetch_ahead(&t->names, from, *at);
		return e;
	}
	beyond = *at - t->names.size;
	e = index_each(&t->families, &beyond);
	*at = t->names.size + beyond;
	return e;
}

const struct keyrow *
table_opener(const struct table *t, const char *nqn, const struct key *key,
    int64_t now, struct entity **owner)
{
	struct entity *e = table_find(t, nqn);
	struct entity *family = table_family_of(t, nqn, strlen(nqn));
	const struct keyrow *rows[RECORD_CHOICES];
	size_t count = 0;

	if (key->kind != KEY_PIN)
		count = entity_openers(e, family, now, rows);
	else if (e != NULL && entity_refusal(e) == CAUSE_OK)
		count = record_pins(&e->record, now, rows);
	for (size_t i = 0; i < count; i++) {
		if (!key_equal(&rows[i]->key, key))
			continue;
		*owner =
		    e != NULL && record_holds(&e->record, "", key) ? e : family;
		return rows[i];
	}
	return NULL;
}

static void
inherit_row(struct entity *newer, const struct keyrow *row, struct entity *old,
    const struct keyrow *same)
{
	const struct usage *from = entity_usage(old, same);
	struct usage *to = entity_usage(newer, row);

	atomic_store_explicit(&to->last, from->last, memory_order_relaxed);
	to->count = from->count;
}

static void
inherit(struct entity *newer, struct entity *old, struct kept kept)
{
	const struct record *r = &newer->record, *was = &old->record;
	const struct keyrow *same;

	newer->successes = old->successes;
	newer->failures = old->failures;
	newer->last_cause = old->last_cause;
	for (size_t i = 0; i < kept.head; i++)
		inherit_row(newer, &r->rows[i], old, &was->rows[i]);
	for (size_t i = 1; i <= kept.tail; i++)
		inherit_row(newer, &r->rows[r->nrows - i], old,
		    &was->rows[was->nrows - i]);
	EACH_CHANGED_ROW(row, r, kept)
		if ((same = record_find_same(was, row)) != NULL)
			inherit_row(newer, row, old, same);
}

void
table_add_family(struct table *t, struct entity *e)
{
	index_add(&t->families, table_hash(t, entity_name(e), e->nqn_len), e);
	t->prefixes[e->nqn_len]++;
	t->damaged_families += e->record.damaged;
	t->delegated_families += e->record.delegated;
}

static void
add(struct table *t, struct entity *e)
{
	const struct keyrow *pins[RECORD_CHOICES];

	t->delegations += e->record.delegated;
	if (e->is_rotating)
		LIST_INSERT_HEAD(&t->rotating[e->record.delegated], e,
		    rotating);
	if (e->record.family) {
		table_add_family(t, e);
		return;
	}
	index_add(&t->names, table_hash(t, entity_name(e), e->nqn_len), e);
	for (size_t n = record_pins(&e->record, 0, pins); n-- > 0;)
		index_add(&t->pins, pin_hash(t, &pins[n]->key), e);
	t->disabled += entity_refusal(e) == CAUSE_DISABLED;
	t->damaged += e->record.damaged;
}

static void
take_out(struct table *t, struct entity *e)
{
	const struct keyrow *pins[RECORD_CHOICES];
	uint64_t hash = table_hash(t, entity_name(e), e->nqn_len);

	t->delegations -= e->record.delegated;
	if (e->is_rotating)
		LIST_REMOVE(e, rotating);
	if (e->record.family) {
		index_remove(&t->families, hash, e);
		t->prefixes[e->nqn_len]--;
		t->damaged_families -= e->record.damaged;
		t->delegated_families -= e->record.delegated;
		return;
	}
	index_remove(&t->names, hash, e);
	for (size_t n = record_pins(&e->record, 0, pins); n-- > 0;)
		index_remove(&t->pins, pin_hash(t, &pins[n]->key), e);
	t->disabled -= entity_refusal(e) == CAUSE_DISABLED;
	t->damaged -= e->record.damaged;
}

bool
row_has_key(const struct keyrow *row)
{
	return row->key.kind != KEY_PIN && row->key.len > 0;
}

/* Only 32 bits, since key_counts is not in locked memory and may reach swap. */
static uint32_t
short_hash(const struct table *t, const struct key *key)
{
	return (uint32_t)index_hash(t->seed, key->bytes, key->len);
}

size_t
table_count_key(const struct table *t, const struct key *key)
{
	if (t->uncounted)
		return SIZE_MAX;
	return (uintptr_t)index_find(&t->key_counts, short_hash(t, key),
	    &(size_t){ 0 });
}

static void
count_keys(struct table *t, const struct entity *e, struct kept kept, bool add)
{
	struct index *ix = &t->key_counts;
	uint32_t hash;
	void *item;
	uintptr_t count;

	EACH_CHANGED_ROW(row, &e->record, kept) {
		if (t->uncounted || !row_has_key(row))
			continue;
		hash = short_hash(t, &row->key);
		if ((item = index_find(ix, hash, &(size_t){ 0 })) != NULL)
			index_remove(ix, hash, item);
		if ((count = add ? (uintptr_t)item + 1 : (uintptr_t)item - 1) >
			0 &&
		    !(t->uncounted = index_reserve(ix, 1) == -1))
			/* NOLINTNEXTLINE(performance-no-int-to-ptr) */
			index_add(ix, hash, (void *)count);
	}
}

void
table_swap(struct table *t, struct entity *old, struct entity *newer,
    struct kept kept)
{
	if (old != NULL) {
		take_out(t, old);
		count_keys(t, old, kept, false);
	}
	if (newer != NULL) {
		add(t, newer);
		count_keys(t, newer, kept, true);
	}
	if (old != NULL && newer != NULL)
		inherit(newer, old, kept);
	entity_free(old, kept);
}
