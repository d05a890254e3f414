/* One try at a job in the store's thread, from its start to its commit. */
#include "aved/verifier/job/job.h"
#include "keystore/import.h"

static int
reserve_names(struct job *j, struct commit *commit, bool family)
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
	    index_copy(family ? &commit->families : &commit->names, ix,
		added) == -1)
		return fail(&j->ctl.err, "out of memory");
	return 0;
}

/* Nothing may fail after the commit, so the table's room is found first. */
static int
reserve_indexes(struct job *j, struct commit *commit)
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
	    index_copy(&commit->key_counts, &t->key_counts, rows - old_rows) ==
		-1)
		return fail(&j->ctl.err, "out of memory");
	if (!index_fits(&t->pins, pins) &&
	    index_copy(&commit->pins, &t->pins, pins) == -1)
		return fail(&j->ctl.err, "out of memory");
	return reserve_names(j, commit, false) == -1 ?
	    -1 :
	    reserve_names(j, commit, true);
}

static void
drop_changes(struct job *j, struct commit *commit)
{
	for (; j->nchanges > 0; j->nchanges--)
		entity_free(j->changes[j->nchanges - 1].newer,
		    j->changes[j->nchanges - 1].kept);
	j->revision = j->table->revision;
	index_free(&commit->names);
	index_free(&commit->pins);
	index_free(&commit->key_counts);
	index_free(&commit->families);
}

static int
attempt(struct job *j, struct commit *commit)
{
	if (j->hooks != NULL && j->hooks->before_run(j) == -1)
		return -1;
	j->now = time(NULL);
	if (j->run(j) == -1 ||
	    (j->nchanges > 0 && reserve_indexes(j, commit) == -1))
		return -1;
	return j->hooks != NULL && j->writing ? j->hooks->before_commit(j) : 0;
}

void
job_transact(struct job *j, struct commit *commit)
{
	j->now = time(NULL);
	j->version = store_version(j->store) + 1;
	j->revision = j->table->revision;
	if (attempt(j, commit) == -1)
		j->ctl.failed = true;
	if (j->writing && j->ctl.failed)
		store_rollback(j->store);
	else if (j->writing && store_commit(j->store, &j->ctl.err) == -1) {
		job_store_failed(j);
		j->ctl.failed = true;
	}
	if (j->ctl.failed || j->ctl.command.dry_run)
		drop_changes(j, commit);
	j->revision.generation = store_generation(j->store);
	commit->backed_up = store_backed_up(j->store);
	if (j->hooks != NULL)
		j->hooks->after_try(j);
	if (!j->retry)
		buf_free(&j->ctl.upload);
}
