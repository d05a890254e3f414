/* A job's changes, from the first write to the commit. */
#include <time.h>

#include "aved/verifier/job.h"

static int
store_failed(struct job *j)
{
	return fail(&j->call.err, "keystore: %s; nothing was changed",
	    j->call.err.text);
}

static int
begin(struct job *j)
{
	if (j->writing)
		return 0;
	j->writing = true;
	return store_begin(j->store, j->version, &j->call.err);
}

static void
carry_uses(struct record *r, const struct record *was, struct kept kept)
{
	const struct keyrow *same;

	EACH_CHANGED_ROW(row, r, kept)
	row->used = was != NULL && (same = record_find_same(was, row)) != NULL ?
	    same->used :
	    0;
}

int
job_change(struct job *j, struct entity *old, struct record *r)
{
	const struct record *was = old != NULL ? &old->record : NULL;
	struct digest *digest = &j->edition.digest;
	struct change *changes, *c;

	changes =
	    array_grow(j->changes, j->nchanges, &j->changes_cap, sizeof(*c));
	if (changes == NULL)
		return fail(&j->call.err, "out of memory");
	j->changes = changes;
	c = &changes[j->nchanges];
	*c = (struct change){ old, NULL, record_compare(was, r) };
	if (r != NULL) {
		r->version = j->version;
		carry_uses(r, was, c->kept);
		if ((c->newer = entity_new(r, old, c->kept)) == NULL)
			return fail(&j->call.err, "out of memory");
		r = &c->newer->record;
	}
	j->nchanges++;
	if ((was != NULL &&
		digest_toggle(digest, j->sealer, was, c->kept) == -1) ||
	    (r != NULL && digest_toggle(digest, j->sealer, r, c->kept) == -1))
		return fail(&j->call.err, "out of memory");
	if (!j->call.command.dry_run &&
	    (begin(j) == -1 ||
		store_replace(j->store, was, r, c->kept, &j->call.err) == -1))
		return store_failed(j);
	return 0;
}

int
job_audit(struct job *j, const char *action, const char *nqn,
    const char *detail)
{
	struct audit line = { 0, j->now, j->call.uid, action, nqn, detail };

	if (!j->call.command.dry_run &&
	    (begin(j) == -1 ||
		store_audit(j->store, &line, &j->call.err) == -1))
		return store_failed(j);
	return 0;
}

static int
make_room_for(struct job *j, bool family)
{
	const struct index *ix =
	    family ? &j->table->families : &j->table->names;
	size_t added = 0, removed = 0,
	       limit = family ? FAMILIES_MAX : ENTITIES_MAX;

	for (size_t i = 0; i < j->nchanges; i++) {
		const struct change *c = &j->changes[i];
		const struct entity *e = c->old != NULL ? c->old : c->newer;

		if (e == NULL || e->record.family != family)
			continue;
		added += c->old == NULL;
		removed += c->newer == NULL;
	}
	if (added > removed && ix->count + added - removed > limit)
		return fail(&j->call.err,
		    "that would make %zu %s; the limit is %zu",
		    ix->count + added - removed,
		    family ? "families" : "entities", limit);
	if (!index_fits(ix, added) &&
	    index_copy(family ? &j->families : &j->names, ix, added) == -1)
		return fail(&j->call.err, "out of memory");
	return 0;
}

/* Nothing may fail after the commit, so the table's room is found first. */
static int
make_room(struct job *j)
{
	const struct table *t = j->table;
	size_t pins = 0;

	if (digest_text(&j->edition.digest, j->sealer, j->edition.text) == -1)
		return fail(&j->call.err, "out of memory");
	for (size_t i = 0; i < j->nchanges; i++)
		if (j->changes[i].newer != NULL)
			pins += entity_pins(j->changes[i].newer);
	if (!index_fits(&t->pins, pins) &&
	    index_copy(&j->pins, &t->pins, pins) == -1)
		return fail(&j->call.err, "out of memory");
	return make_room_for(j, false) == -1 ? -1 : make_room_for(j, true);
}

static void
forget(struct job *j)
{
	for (; j->nchanges > 0; j->nchanges--)
		entity_free(j->changes[j->nchanges - 1].newer,
		    j->changes[j->nchanges - 1].kept);
	j->edition = j->table->edition;
	index_free(&j->names);
	index_free(&j->pins);
	index_free(&j->families);
}

void
job_transact(struct job *j)
{
	j->now = time(NULL);
	j->version = store_version(j->store) + 1;
	j->edition = j->table->edition;
	if (j->run(j) == -1 || (j->nchanges > 0 && make_room(j) == -1))
		j->call.failed = true;
	if (j->writing && j->call.failed)
		store_rollback(j->store);
	else if (j->writing && store_commit(j->store, &j->call.err) == -1) {
		store_failed(j);
		j->call.failed = true;
	}
	if (j->call.failed || j->call.command.dry_run)
		forget(j);
	j->edition.generation = store_generation(j->store);
	j->backed_up = store_backed_up(j->store);
	buf_free(&j->call.upload);
}
