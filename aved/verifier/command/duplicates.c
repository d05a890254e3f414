/*
 * Warnings about one key in two places: a new key that somebody already has,
 * and a replaced one that still serves elsewhere. The same bytes are the same
 * key, whatever their kind and xx.
 */
#include "aved/verifier/command/commands.h"

/* A key that the job adds or replaces. Equal keys are listed once. */
struct changed_key {
	const struct entity *owner;
	const struct keyrow *row;
	bool replaced;
};

struct search {
	struct job *job;
	struct index keys, changed;
	bool in_table; /* another row of the table may have one of the keys */
};

static uint64_t
key_hash(const struct search *s, const struct key *key)
{
	return index_hash(s->job->table->seed, key->bytes, key->len);
}

static bool
same_bytes(const struct key *a, const struct key *b)
{
	return a->len == b->len && secret_equal(a->bytes, b->bytes, a->len);
}

static bool
is_new(const struct search *s, const struct keyrow *row)
{
	return !row->outgoing && row->version == s->job->version;
}

static int
add_key(struct search *s, const struct changed_key *newer)
{
	const struct key *key = &newer->row->key;
	struct changed_key *known;
	size_t at = 0;

	while ((known = index_find(&s->keys, key_hash(s, key), &at)) != NULL)
		if (known->replaced == newer->replaced &&
		    known->row->key.kind == key->kind &&
		    same_bytes(&known->row->key, key))
			return 0;
	if (index_reserve(&s->keys, 1) == -1 ||
	    (known = malloc(sizeof(*known))) == NULL)
		return -1;
	*known = *newer;
	s->in_table |=
	    table_count_key(s->job->table, key) > (newer->replaced ? 1 : 0);
	index_add(&s->keys, key_hash(s, key), known);
	return 0;
}

/* True if the newer record drops the row's key, or makes it outgoing. */
static bool
replaced(const struct keyrow *row, const struct record *newer)
{
	const struct keyrow *now =
	    record_find(newer, row->key.kind, row->peer, false);

	if (row->outgoing)
		return !record_holds(newer, row->peer, &row->key);
	return now == NULL || !key_equal(&now->key, &row->key);
}

static int
gather(struct search *s, const struct change *c)
{
	const struct record *newer =
	    c->newer != NULL ? &c->newer->record : NULL;

	if (c->old != NULL && entity_set_add(s->job, &s->changed, c->old) == -1)
		return -1;
	if (newer == NULL)
		return 0;
	EACH_CHANGED_ROW(row, newer, c->kept)
		if (row_has_key(row) && is_new(s, row) &&
		    add_key(s, &(struct changed_key){ c->newer, row, false }) ==
			-1)
			return -1;
	if (c->old == NULL)
		return 0;
	EACH_CHANGED_ROW(row, &c->old->record, c->kept)
		if (row_has_key(row) && replaced(row, newer) &&
		    add_key(s, &(struct changed_key){ c->newer, row, true }) ==
			-1)
			return -1;
	return 0;
}

static const char *
kind_of(const struct keyrow *row)
{
	if (row->key.kind == KEY_TLS)
		return "TLS key";
	return row->key.kind == KEY_PSK ? "PSK" : "secret";
}

static void
warn_replaced(struct job *j, const struct changed_key *k,
    const struct entity *e, const struct keyrow *row)
{
	bool main_key = row->peer[0] == '\0';

	/* No warning for the same key in its grace, or with another hash. */
	if (e == k->owner && row->key.kind == k->row->key.kind &&
	    strcmp(row->peer, k->row->peer) == 0)
		return;
	if (job_may_advise(j))
		ctl_warn(&j->ctl,
		    "the replaced %s of %s stays in force as the %s%s of "
		    "%s%s%s; replace that too",
		    kind_of(k->row), ENTITY_TITLE(k->owner),
		    row->outgoing ? "outgoing " : "", kind_of(row),
		    ENTITY_TITLE(e), main_key ? "" : " for peer ", row->peer);
}

static void
warn_shared(struct search *s, const struct changed_key *k,
    const struct entity *e, const struct keyrow *row)
{
	bool alike = row->key.kind == k->row->key.kind;
	bool psk = k->row->key.kind == KEY_PSK;
	const char *other = kind_of(psk ? row : k->row);
	const char *names[] = { ENTITY_TITLE(k->owner), ENTITY_TITLE(e) };

	/* Equal new keys of two kinds are each found; warn only once. */
	if ((alike ? e == k->owner :
		     k->row->key.kind > row->key.kind && is_new(s, row)) ||
	    !job_may_advise(s->job))
		return;
	if (alike)
		ctl_warn(&s->job->ctl,
		    "%s has the same %s as %s; either can %s as the other",
		    names[0], kind_of(row), names[1], psk ? "connect" : "pose");
	else if (psk || row->key.kind == KEY_PSK)
		ctl_warn(&s->job->ctl,
		    "the PSK of %s has the same bytes as a %s of %s; "
		    "whoever knows that %s can pose as the AVE to it",
		    names[!psk], other, names[psk], other);
	else
		ctl_warn(&s->job->ctl,
		    "a %s of %s has the same bytes as a %s of %s",
		    kind_of(k->row), names[0], kind_of(row), names[1]);
}

static void
examine(struct search *s, const struct entity *e, bool in_table)
{
	const struct changed_key *k;

	if (!job_sees(s->job, e))
		return;
	for (size_t i = 0; i < e->record.nrows; i++) {
		const struct keyrow *row = &e->record.rows[i];
		size_t at = 0;

		while (row_has_key(row) &&
		    (k = index_find(&s->keys, key_hash(s, &row->key), &at)) !=
			NULL) {
			if (!same_bytes(&k->row->key, &row->key) ||
			    !job_sees_key(s->job, row))
				continue;
			/* Checked late, to save a hash for most entities. */
			if (in_table && entity_set_has(s->job, &s->changed, e))
				return;
			if (k->replaced)
				warn_replaced(s->job, k, e, row);
			else
				warn_shared(s, k, e, row);
		}
	}
}

void
advise_duplicate_keys(struct job *j)
{
	struct search s = { .job = j };
	size_t at = 0;
	bool whole = true;
	void *item;

	for (size_t i = 0; whole && i < j->nchanges; i++)
		whole = gather(&s, &j->changes[i]) == 0;
	if (!whole)
		ctl_warn(&j->ctl,
		    "out of memory: shared keys were not looked for");
	for (size_t i = 0; whole && i < j->nchanges; i++)
		if (j->changes[i].newer != NULL)
			examine(&s, j->changes[i].newer, false);
	while (whole && s.in_table &&
	    (item = table_each(j->table, &at)) != NULL)
		examine(&s, item, true);
	for (at = 0; (item = index_each(&s.keys, &at)) != NULL;)
		free(item);
	index_free(&s.keys);
	index_free(&s.changed);
}
