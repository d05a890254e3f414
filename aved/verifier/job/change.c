/* A job's changes, as they are written. */
#include "aved/verifier/job/job.h"
#include "keystore/import.h"

int
job_store_failed(struct job *j)
{
	return fail(&j->ctl.err, "keystore: %s; nothing was changed",
	    j->ctl.err.text);
}

int
job_begin(struct job *j)
{
	if (j->writing || j->ctl.command.dry_run)
		return 0;
	j->writing = true;
	return store_begin(j->store, j->version, &j->ctl.err) == -1 ?
	    job_store_failed(j) :
	    0;
}

static void
carry_uses(const struct record *r, const struct record *was, struct kept kept)
{
	const struct keyrow *same;

	EACH_CHANGED_ROW(row, r, kept)
		row->used =
		    was != NULL && (same = record_find_same(was, row)) != NULL ?
		    same->used :
		    0;
}

int
job_replace(struct job *j, struct entity *old, struct entity *newer,
    struct kept kept)
{
	const struct record *was = old != NULL ? &old->record : NULL;
	const struct record *r = newer != NULL ? &newer->record : NULL;
	struct digest *digest = &j->revision.digest;
	struct change *changes = array_grow(j->changes, j->nchanges,
	    &j->changes_cap, sizeof(*changes));

	if (changes == NULL) {
		entity_free(newer, kept);
		return fail(&j->ctl.err, "out of memory");
	}
	j->changes = changes;
	changes[j->nchanges++] = (struct change){ old, newer, kept };
	if (job_check_cancel(j) == -1)
		return -1;
	if ((was != NULL &&
		digest_toggle(digest, j->sealer, was, kept) == -1) ||
	    (r != NULL && digest_toggle(digest, j->sealer, r, kept) == -1))
		return fail(&j->ctl.err, "out of memory");
	if (j->ctl.command.dry_run)
		return 0;
	if (r != NULL)
		carry_uses(r, was, kept);
	if (job_begin(j) == -1)
		return -1;
	return store_replace(j->store, was, r, kept, &j->ctl.err) == -1 ?
	    job_store_failed(j) :
	    0;
}

int
job_put(struct job *j, struct entity *old, const struct record *r)
{
	struct kept kept = record_compare(old != NULL ? &old->record : NULL, r);
	struct entity *newer = NULL;

	if (r != NULL && (newer = entity_new(r, old, kept)) == NULL)
		return fail(&j->ctl.err, "out of memory");
	return job_replace(j, old, newer, kept);
}

int
job_change(struct job *j, struct entity *old, struct record *r)
{
	if (r != NULL)
		r->version = j->version;
	return job_put(j, old, r);
}

int
job_audit(struct job *j, const char *action, const char *nqn,
    const char *detail)
{
	struct audit line = { 0, j->now, j->ctl.uid, action, nqn, detail, "" };

	if (j->ctl.command.dry_run)
		return 0;
	if (j->hooks != NULL)
		j->hooks->audit(j, &line);
	if (job_begin(j) == -1)
		return -1;
	return store_audit(j->store, &line, &j->ctl.err) == -1 ?
	    job_store_failed(j) :
	    0;
}

static int
reserve_names(struct job *j, bool family)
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
		return fail_as(&j->ctl.err, LIMIT,
		    "that would make %zu %s; the limit is %zu",
		    ix->count + added - removed,
		    family ? "families" : "entities", limit);
	if (!index_fits(ix, added) &&
	    index_copy(family ? &j->families : &j->names, ix, added) == -1)
		return fail(&j->ctl.err, "out of memory");
	return 0;
}

int
job_reserve_indexes(struct job *j)
{
	const struct table *t = j->table;
	size_t pins = 0, rows = 0, old_rows = 0;

	if (digest_text(&j->revision.digest, j->sealer, j->revision.text) == -1)
		return fail(&j->ctl.err, "out of memory");
	for (const struct change *c = j->changes; c < j->changes + j->nchanges;
	     c++) {
		pins += c->newer != NULL ? entity_pins(c->newer) : 0;
		rows += c->newer != NULL ? c->newer->record.nrows : 0;
		old_rows += c->old != NULL ? c->old->record.nrows : 0;
	}
	if (rows > old_rows && !index_fits(&t->key_counts, rows - old_rows) &&
	    index_copy(&j->key_counts, &t->key_counts, rows - old_rows) == -1)
		return fail(&j->ctl.err, "out of memory");
	if (!index_fits(&t->pins, pins) &&
	    index_copy(&j->pins, &t->pins, pins) == -1)
		return fail(&j->ctl.err, "out of memory");
	return reserve_names(j, false) == -1 ? -1 : reserve_names(j, true);
}

void
job_drop_changes(struct job *j)
{
	for (; j->nchanges > 0; j->nchanges--)
		entity_free(j->changes[j->nchanges - 1].newer,
		    j->changes[j->nchanges - 1].kept);
	j->revision = j->table->revision;
	index_free(&j->names);
	index_free(&j->pins);
	index_free(&j->key_counts);
	index_free(&j->families);
}
