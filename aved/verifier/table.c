#include <stdio.h>

#include "aved/verifier/table.h"
#include "aved/verifier/vault.h"

#define ALIGNED(n) (((n) + 7) & ~(size_t)7)

static bool
has_ke(const struct keyrow *row)
{
	return row->key.kind == KEY_SECRET && row->key.len > 0;
}

/* After the entity come its name, each Ke, the key states, rows and peers. */
struct entity *
entity_new(const struct record *r)
{
	size_t name = strlen(r->nqn) + 1, secrets = 0, peers = 0, size;
	struct dhchap_key *ke;
	struct entity *e;
	char *text;

	for (size_t i = 0; i < r->nrows; i++) {
		secrets += has_ke(&r->rows[i]);
		peers += strlen(r->rows[i].peer) + 1;
	}
	size = sizeof(*e) + ALIGNED(name) + secrets * sizeof(*ke) +
	    r->nrows * (sizeof(*e->keys) + sizeof(*r->rows)) + peers;
	if ((e = vault_alloc(size)) == NULL)
		return NULL;
	e->size = size;
	e->nqn_len = (uint8_t)(name - 1);
	e->record = *r;
	e->record.nqn = memcpy(e + 1, r->nqn, name);
	ke = (void *)((char *)(e + 1) + ALIGNED(name));
	e->keys = (void *)(ke + secrets);
	e->record.rows = (void *)(e->keys + r->nrows);
	text = (char *)(e->record.rows + r->nrows);

	for (size_t i = 0; i < r->nrows; i++) {
		size_t len = strlen(r->rows[i].peer) + 1;

		e->record.rows[i] = r->rows[i];
		e->record.rows[i].peer = memcpy(text, r->rows[i].peer, len);
		text += len;
		if (has_ke(&r->rows[i])) {
			dhchap_key_init(ke, &r->rows[i].key, r->nqn);
			e->keys[i].ke = ke++;
		}
	}
	/* Secrets sort first, and the main one first among them. */
	if (secrets == 1 && r->enabled && r->rows[0].peer[0] == '\0')
		e->only = e->keys[0].ke;
	return e;
}

void
entity_free(struct entity *e)
{
	if (e != NULL)
		vault_free(e, e->size);
}

struct usage *
entity_usage(struct entity *e, const struct keyrow *row)
{
	if (e->only != NULL && row == e->record.rows)
		return &e->only_usage;
	return &e->keys[row - e->record.rows].usage;
}

enum cause
entity_standing(const struct entity *e)
{
	if (e->record.damaged)
		return CAUSE_DAMAGED;
	return e->record.enabled ? CAUSE_OK : CAUSE_DISABLED;
}

size_t
entity_openers(const struct entity *e, const struct entity *family, int64_t now,
    const struct keyrow **rows)
{
	if (e != NULL && entity_standing(e) != CAUSE_OK)
		return 0;
	/* A damaged family has no keys, and nothing takes their place. */
	if (family != NULL)
		return record_member_openers(e != NULL ? &e->record : NULL,
		    &family->record, now, rows);
	return e != NULL ? record_openers(&e->record, now, rows) : 0;
}

const char *
entity_title(char *to, const struct entity *e)
{
	snprintf(to, NQN_SIZE + 8, "%s%s", e->record.family ? "family " : "",
	    entity_name(e));
	return to;
}

size_t
entity_pins(const struct entity *e)
{
	const struct keyrow *rows[RECORD_CHOICES];

	return record_pins(&e->record, 0, rows);
}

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

/* One look-up for each length in use, whether or not any of them finds one. */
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

struct entity *
table_each(const struct table *t, size_t *at)
{
	struct entity *e = index_each(&t->names, at);
	size_t beyond;

	if (e != NULL)
		return e;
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
	else if (e != NULL && entity_standing(e) == CAUSE_OK)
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
inherit(struct entity *newer, struct entity *old)
{
	newer->successes = old->successes;
	newer->failures = old->failures;
	newer->last_cause = old->last_cause;
	for (size_t i = 0; i < newer->record.nrows; i++) {
		const struct keyrow *row = &newer->record.rows[i];
		const struct keyrow *same = record_find(&old->record,
		    row->key.kind, row->peer, row->outgoing);

		if (same != NULL && key_equal(&same->key, &row->key))
			*entity_usage(newer, row) = *entity_usage(old, same);
	}
}

void
table_add_family(struct table *t, struct entity *e)
{
	index_add(&t->families, table_hash(t, entity_name(e), e->nqn_len), e);
	t->prefixes[e->nqn_len]++;
	t->damaged_families += e->record.damaged;
}

static void
add(struct table *t, struct entity *e)
{
	const struct keyrow *pins[RECORD_CHOICES];

	if (e->record.family) {
		table_add_family(t, e);
		return;
	}
	index_add(&t->names, table_hash(t, entity_name(e), e->nqn_len), e);
	for (size_t n = record_pins(&e->record, 0, pins); n-- > 0;)
		index_add(&t->pins, pin_hash(t, &pins[n]->key), e);
	t->disabled += entity_standing(e) == CAUSE_DISABLED;
	t->damaged += e->record.damaged;
}

static void
take_out(struct table *t, struct entity *e)
{
	const struct keyrow *pins[RECORD_CHOICES];
	uint64_t hash = table_hash(t, entity_name(e), e->nqn_len);

	if (e->record.family) {
		index_remove(&t->families, hash, e);
		t->prefixes[e->nqn_len]--;
		t->damaged_families -= e->record.damaged;
		return;
	}
	index_remove(&t->names, hash, e);
	for (size_t n = record_pins(&e->record, 0, pins); n-- > 0;)
		index_remove(&t->pins, pin_hash(t, &pins[n]->key), e);
	t->disabled -= entity_standing(e) == CAUSE_DISABLED;
	t->damaged -= e->record.damaged;
}

void
table_swap(struct table *t, struct entity *old, struct entity *newer)
{
	if (old != NULL)
		take_out(t, old);
	if (newer != NULL)
		add(t, newer);
	if (old != NULL && newer != NULL)
		inherit(newer, old);
	entity_free(old);
}
