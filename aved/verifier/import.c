/* Merging the keys that avectl found in a source. */
#include "aved/verifier/job.h"

struct merge {
	struct job *job;
	struct entity *old;
	struct record record; /* the entity being merged; no nqn between two */
	bool changed, replaced;
	size_t number; /* of the key being read */
	size_t added, updated, unchanged, conflicts;
};

/* Returns true if the source's key may take the place of the store's. */
static bool
overrule(struct merge *m, const char *what)
{
	struct job *j = m->job;

	if (j->command.replace) {
		m->replaced = true;
		return true;
	}
	m->conflicts++;
	job_fault(j, m->number, what);
	return false;
}

/* The stored key that this one would displace, or NULL. */
static const struct keyrow *
rival(const struct merge *m, const struct import_key *k)
{
	const struct keyrow *row;

	if (m->old == NULL)
		return NULL;
	row = record_find(&m->old->record, k->key.kind, k->peer, false);
	if (row == NULL && !k->implied)
		row = record_find(&m->old->record, k->key.kind, "", false);
	return row != NULL && !key_equal(&row->key, &k->key) ? row : NULL;
}

static int
merge_key(struct merge *m, const struct import_key *k)
{
	struct job *j = m->job;
	const struct keyrow *other = rival(m, k);
	struct keyrow row;
	int result;

	if (other == NULL &&
	    (k->implied ||
		record_find(&m->record, k->key.kind, k->peer, false)))
		return 0;
	if (other != NULL &&
	    !overrule(m,
		k->key.kind == KEY_PSK ? "a different PSK" :
		    other->peer[0] == '\0' ?
					 "a different secret" :
					 "a different secret for that peer"))
		return 0;
	m->changed = true;
	record_unset(&m->record, k->key.kind, k->peer, true);
	if (k->implied) {
		record_unset(&m->record, k->key.kind, k->peer, false);
		return 0;
	}
	row = (struct keyrow){ k->peer, false, k->key, j->now, 0, j->version };
	result = record_set(&m->record, &row);
	explicit_bzero(&row, sizeof(row));
	return result == -1 ? fail(&j->err, "out of memory") : 0;
}

static int
begin_entity(struct merge *m, const char *nqn)
{
	struct job *j = m->job;

	m->old = table_find(j->table, nqn);
	m->changed = m->replaced = false;
	m->record =
	    (struct record){ .nqn = nqn, .created = j->now, .enabled = true };
	if (m->old == NULL)
		return 0;
	/* It may have been disabled, so it is not enabled unasked. */
	if (m->old->record.damaged) {
		m->record.enabled = false;
		overrule(m, "a damaged entry");
		return 0;
	}
	if (record_copy(&m->record, &m->old->record) == -1)
		return fail(&j->err, "out of memory");
	return 0;
}

static int
end_entity(struct merge *m)
{
	const struct keyrow *rows[RECORD_CHOICES];
	struct job *j = m->job;
	struct record *r = &m->record;
	int result = 0;

	if (r->nqn == NULL)
		return 0;
	m->unchanged += !m->changed;
	*(m->old == NULL ? &m->added : &m->updated) += m->changed;
	if (m->changed && m->conflicts == 0 &&
	    (result = job_change(j, m->old, r)) == 0)
		result = job_audit(j, "import", r->nqn,
		    m->old == NULL  ? "added" :
			m->replaced ? "keys replaced" :
				      "keys added");
	if (record_openers(r, INT64_MAX, rows) == 0 &&
	    record_pins(r, INT64_MAX, rows) == 0) {
		field_text(&j->fields, "nqn", r->nqn);
		job_record(j);
	}
	record_free(r);
	return result;
}

static int
check_key(struct job *j, const struct cursor *in, const struct import_key *k)
{
	bool main_key = k->peer[0] == '\0';

	if (in->failed || k->key.len == 0 || k->key.kind == KEY_PIN ||
	    (main_key ? k->implied : k->key.kind != KEY_SECRET))
		return fail(&j->err, "malformed import");
	if (!main_key && nqn_check(k->peer, strlen(k->peer), &j->err) == -1)
		return -1;
	return nqn_check(k->nqn, strlen(k->nqn), &j->err);
}

static int
merge_all(struct merge *m, struct import_key *k)
{
	struct job *j = m->job;
	struct cursor in = CURSOR(j->upload.data, j->upload.len);
	int order;

	for (j->steps = in.left; in.left > 0; m->number++) {
		get_import_key(&in, k);
		if (check_key(j, &in, k) == -1)
			return -1;
		order =
		    m->record.nqn == NULL ? 1 : strcmp(k->nqn, m->record.nqn);
		if (order < 0)
			return fail(&j->err, "malformed import");
		if (order > 0 &&
		    (end_entity(m) == -1 || begin_entity(m, k->nqn) == -1))
			return -1;
		if (merge_key(m, k) == -1)
			return -1;
		j->steps_done = j->upload.len - in.left;
	}
	return end_entity(m);
}

int
run_import(struct job *j)
{
	struct merge m = { .job = j };
	struct import_key key;
	int result;

	job_list(j, "cannot_connect_without_psk");
	result = merge_all(&m, &key);
	explicit_bzero(&key, sizeof(key));
	record_free(&m.record);
	if (result == -1)
		return -1;
	if (m.conflicts > 0)
		return fail(&j->err,
		    "%zu conflict%s with the keystore; nothing was imported; "
		    "\"replace\" lets the source win",
		    m.conflicts, m.conflicts == 1 ? "" : "s");
	job_advise(j);
	job_list(j, "");
	field_bool(&j->fields, "dry_run", j->command.dry_run);
	field_count(&j->fields, "added", m.added);
	field_count(&j->fields, "updated", m.updated);
	field_count(&j->fields, "unchanged", m.unchanged);
	job_record(j);
	return 0;
}
