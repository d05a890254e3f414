/* Laying out an entity in locked memory, and asking which keys it has. */
#include <stdio.h>

#include "aved/verifier/table/entity.h"
#include "aved/verifier/table/vault.h"

#define ALIGNED(n) (((n) + 7) & ~(size_t)7)

static bool
has_ke(const struct keyrow *row)
{
	return row->key.kind == KEY_SECRET && row->key.len > 0;
}

/* A per-peer secret's own allocation, which outlives changes to other rows. */
struct peer_secret {
	struct dhchap_key ke;
	char peer[];
};

static size_t
peer_secret_size(const struct keyrow *row)
{
	return sizeof(struct peer_secret) + strlen(row->peer) + 1;
}

static int
peer_secret_new(struct entity *e, struct keyrow *row)
{
	struct peer_secret *a = vault_alloc(peer_secret_size(row));

	if (a == NULL)
		return -1;
	row->peer = memcpy(a->peer, row->peer, strlen(row->peer) + 1);
	if (has_ke(row))
		dhchap_key_init(&a->ke, &row->key, entity_name(e));
	e->keys[row - e->record.rows].ke = &a->ke;
	return 0;
}

/* Main secrets have no peer, and are a record's first rows. */
static size_t
count_main_secrets(const struct record *r)
{
	size_t n = 0;

	while (n < r->nrows && r->rows[n].key.kind == KEY_SECRET &&
	    r->rows[n].peer[0] == '\0')
		n++;
	return n;
}

static void
share(struct entity *e, size_t to, const struct entity *old, size_t from,
    size_t count)
{
	for (size_t i = 0; i < count; i++) {
		e->record.rows[to + i] = old->record.rows[from + i];
		e->keys[to + i].ke = old->keys[from + i].ke;
	}
}

/* After the entity come its name, its main secrets' Ke, key states and rows. */
struct entity *
entity_new(const struct record *r, const struct entity *old, struct kept kept)
{
	size_t name = strlen(r->nqn) + 1, secrets = count_main_secrets(r);
	size_t size = sizeof(struct entity) + ALIGNED(name) +
	    secrets * sizeof(struct dhchap_key) +
	    r->nrows * (sizeof(struct key_state) + sizeof(*r->rows));
	struct entity *e = vault_alloc(size);
	struct dhchap_key *ke;
	struct keyrow *rows;

	if (e == NULL)
		return NULL;
	e->size = size;
	e->nqn_len = (uint8_t)(name - 1);
	e->record = *r;
	e->record.nqn = memcpy(e + 1, r->nqn, name);
	ke = (void *)((char *)(e + 1) + ALIGNED(name));
	e->keys = (void *)(ke + secrets);
	e->record.rows = rows = (void *)(e->keys + r->nrows);
	if (old != NULL) {
		share(e, 0, old, 0, kept.head);
		share(e, r->nrows - kept.tail, old,
		    old->record.nrows - kept.tail, kept.tail);
	}
	for (size_t i = kept.head; i < r->nrows - kept.tail; i++) {
		rows[i] = r->rows[i];
		e->keys[i].usage.last = rows[i].used;
		if (rows[i].peer[0] == '\0')
			rows[i].peer = "";
		else if (peer_secret_new(e, &rows[i]) == -1) {
			entity_free(e,
			    (struct kept){ kept.head, r->nrows - i });
			return NULL;
		}
	}
	for (size_t i = 0; !e->is_rotating && i < r->nrows; i++)
		e->is_rotating =
		    rows[i].outgoing && rows[i].key.kind == KEY_SECRET;
	for (size_t i = 0; i < secrets; i++) {
		dhchap_key_init(&ke[i], &rows[i].key, r->nqn);
		e->keys[i].ke = &ke[i];
	}
	if (secrets == 1 && r->enabled &&
	    (r->nrows == 1 || rows[1].key.kind != KEY_SECRET)) {
		e->sole_secret = ke;
		e->sole_usage.last = rows[0].used;
	}
	return e;
}

void
entity_free(struct entity *e, struct kept kept)
{
	if (e == NULL)
		return;
	EACH_CHANGED_ROW(row, &e->record, kept)
		if (row->peer[0] != '\0')
			vault_free(e->keys[row - e->record.rows].ke,
			    peer_secret_size(row));
	vault_free(e, e->size);
}

struct usage *
entity_usage(struct entity *e, const struct keyrow *row)
{
	if (e->sole_secret != NULL && row == e->record.rows)
		return &e->sole_usage;
	return &e->keys[row - e->record.rows].usage;
}

enum cause
entity_refusal(const struct entity *e)
{
	if (e->record.damaged)
		return CAUSE_DAMAGED;
	return e->record.enabled ? CAUSE_OK : CAUSE_DISABLED;
}

const char *
entity_state_name(const struct entity *e)
{
	if (e->record.damaged)
		return "damaged";
	return e->record.enabled ? "enabled" : "disabled";
}

size_t
entity_openers(const struct entity *e, const struct entity *family, int64_t now,
    const struct keyrow **rows)
{
	if (e != NULL && entity_refusal(e) != CAUSE_OK)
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
