/* Making and restoring backups. */
#include <stdio.h>

#include "aved/verifier/command/commands.h"
#include "keystore/backup.h"

struct saving {
	struct job *job;
	size_t count;
	bool failed;
};

static void
save_entity(void *arg, const char *nqn)
{
	struct saving *s = arg;
	struct job *j = s->job;
	const struct entity *e = table_find(j->table, nqn);

	if (e == NULL || s->failed)
		return;
	j->ctl.steps_done++;
	if (e->record.damaged) {
		advise_left_out(j, e);
		return;
	}
	s->count++;
	s->failed = job_check_cancel(j) == -1 ||
	    backup_add(&j->ctl.download, j->sealer, &e->record, &j->ctl.err) ==
		-1;
}

static int
save_families(struct job *j)
{
	const struct entity *e;
	size_t at = 0;

	while ((e = index_each(&j->table->families, &at)) != NULL)
		if (e->record.damaged)
			advise_left_out(j, e);
		else if (backup_add(&j->ctl.download, j->sealer, &e->record,
			     &j->ctl.err) == -1)
			return -1;
	return 0;
}

/* Records come from memory, but in the store's order, which restores fast. */
int
run_backup(struct job *j)
{
	const struct table *t = j->table;
	size_t families = t->families.count - t->damaged_families;
	struct backup_header header = { j->now, store_version(j->store), 1 };
	const struct entity *e;
	struct saving s = { .job = j };

	for (size_t at = 0; (e = table_each(t, &at)) != NULL;)
		if (!e->record.damaged)
			header.format = MAXIMUM(header.format,
			    (uint32_t)record_format(&e->record));
	j->ctl.steps = t->names.count;
	if (backup_begin(&j->ctl.download, j->sealer, &header, &j->ctl.err) ==
		-1 ||
	    save_families(j) == -1 ||
	    store_names(j->store, "", -1, save_entity, &s, &j->ctl.err) == -1 ||
	    s.failed ||
	    backup_end(&j->ctl.download, j->sealer, &j->ctl.err) == -1)
		return -1;
	if (s.count != t->names.count - t->damaged)
		return fail_as(&j->ctl.err, DAMAGED,
		    "the keystore was changed from outside");
	if (j->ctl.download.len > CTL_UPLOAD_MAX)
		return fail_as(&j->ctl.err, LIMIT,
		    "the backup would pass the limit of %u MiB",
		    CTL_UPLOAD_MAX >> 20);
	if (t->damaged > 0)
		ctl_warn(&j->ctl, "%zu damaged entities were left out",
		    t->damaged);
	if (t->damaged_families > 0)
		ctl_warn(&j->ctl, "%zu damaged families were left out",
		    t->damaged_families);
	field_count(&j->ctl.fields, "entities", s.count);
	field_count(&j->ctl.fields, "families", families);
	field_count(&j->ctl.fields, "bytes", j->ctl.download.len);
	ctl_record(&j->ctl);
	return 0;
}

int
note_backup(struct job *j)
{
	return store_note_backup(j->store, j->now, &j->ctl.err);
}

struct restoring {
	struct job *job;
	const struct cursor *in;
	struct index kept;  /* what the table has, and the backup too */
	struct table after; /* the backup's families, which come first */
	size_t added, changed, unchanged, removed; /* entities */
};

static bool
alike(const struct record *a, const struct record *b)
{
	bool same = a->enabled == b->enabled && a->delegated == b->delegated &&
	    a->nrows == b->nrows;

	for (size_t i = 0; same && i < a->nrows; i++)
		same = key_equal(&a->rows[i].key, &b->rows[i].key) &&
		    strcmp(a->rows[i].peer, b->rows[i].peer) == 0 &&
		    a->rows[i].expires == b->rows[i].expires;
	return same;
}

/* Equal, creation times too. Rewriting it would only double its memory. */
static bool
identical(const struct record *a, const struct record *b)
{
	bool same = !a->damaged && a->created == b->created && alike(a, b);

	for (size_t i = 0; same && i < a->nrows; i++)
		same = a->rows[i].created == b->rows[i].created &&
		    a->rows[i].stamp == b->rows[i].stamp &&
		    a->rows[i].outgoing == b->rows[i].outgoing;
	return same;
}

static int
restored_family(struct restoring *s, const struct entity *old,
    const struct record *r)
{
	struct job *j = s->job;

	if (index_reserve(&s->after.families, 1) == -1)
		return fail(&j->ctl.err, "out of memory");
	table_add_family(&s->after, j->changes[j->nchanges - 1].newer);
	if (old != NULL && alike(&old->record, r))
		return 0;
	j->apply_at_once = true;
	return job_audit(j, "restore", r->nqn,
	    old == NULL ? "family added" : "family changed");
}

static int
restore_record(struct restoring *s, struct entity *old, struct record *r)
{
	struct job *j = s->job;

	record_expire(r, j->now);
	/* In a cluster, the record may mend another node's damaged copy. */
	if (old != NULL && !r->family && j->hooks == NULL &&
	    identical(&old->record, r)) {
		s->unchanged++;
		return report_revived(j, &s->after, &old->record, r) == -1 ?
		    -1 :
		    job_check_cancel(j);
	}
	for (size_t i = 0; i < r->nrows; i++)
		r->rows[i].version = j->version;
	if (report_revived(j, &s->after, old != NULL ? &old->record : NULL,
		r) == -1 ||
	    job_change(j, old, r) == -1)
		return -1;
	if (r->family)
		return restored_family(s, old, r);
	if (old != NULL && alike(&old->record, r)) {
		s->unchanged++;
		return 0;
	}
	++*(old == NULL ? &s->added : &s->changed);
	return job_audit(j, "restore", r->nqn,
	    old == NULL ? "added" : "changed");
}

static int
on_record(void *arg, const struct record *saved, struct error *err)
{
	struct restoring *s = arg;
	struct job *j = s->job;
	struct entity *old = table_find_record(j->table, saved);
	struct record r;
	int result;

	j->ctl.steps_done = j->ctl.upload.len - s->in->left;
	if (saved->damaged)
		return fail_as(err, BAD_BACKUP, "the backup is damaged");
	if (entity_set_add(j, &s->kept, old) == -1)
		return -1;
	if (record_copy(&r, saved) == -1)
		return fail(err, "out of memory");
	result = restore_record(s, old, &r);
	record_free(&r);
	return result;
}

static int
remove_others(struct restoring *s, bool family)
{
	struct job *j = s->job;
	struct entity *e;
	size_t each = 0;

	ctl_list(&j->ctl, family ? "families_removed" : "entities_removed");
	while ((e = index_each(family ? &j->table->families : &j->table->names,
		    &each)) != NULL) {
		if (entity_set_has(j, &s->kept, e))
			continue;
		s->removed += !family;
		j->apply_at_once |= family;
		field_text(&j->ctl.fields, family ? "prefix" : "nqn",
		    entity_name(e));
		ctl_record(&j->ctl);
		if (!family)
			advise_still_admitted(j, &s->after, entity_name(e));
		if (job_change(j, e, NULL) == -1 ||
		    job_audit(j, "restore", entity_name(e),
			family ? "family removed" : "removed") == -1)
			return -1;
	}
	return 0;
}

int
run_restore(struct job *j)
{
	struct cursor in = CURSOR(j->ctl.upload.data, j->ctl.upload.len);
	struct restoring s = { .job = j, .in = &in };
	struct backup_header header;
	char detail[64], digest[DIGEST_TEXT_SIZE];
	struct sealer *sealer;
	size_t families;
	bool ok;

	j->ctl.steps = in.left;
	if ((sealer = backup_open(&in, j->sealer, j->previous, &header,
		 &j->ctl.err)) == NULL)
		return fail(&j->ctl.err, "%s; nothing was changed",
		    j->ctl.err.text);
	j->version = MAXIMUM(j->version, header.version + 1);
	ctl_list(&j->ctl, "brought_back");
	ok = backup_read(&in, sealer, on_record, &s, &j->ctl.err) == 0 &&
	    remove_others(&s, false) == 0 && remove_others(&s, true) == 0;
	families = s.after.families.count;
	index_free(&s.after.families);
	index_free(&s.kept);
	snprintf(detail, sizeof(detail), "%zu entities",
	    s.added + s.changed + s.unchanged);
	if (!ok || job_audit(j, "restore", "", detail) == -1)
		return -1;
	if (digest_text(&j->revision.digest, j->sealer, digest) == -1)
		return fail(&j->ctl.err, "out of memory");
	ctl_list(&j->ctl, "");
	field_bool(&j->ctl.fields, "dry_run", j->ctl.command.dry_run);
	field_time(&j->ctl.fields, "made", header.made);
	field_text(&j->ctl.fields, "digest", digest);
	field_count(&j->ctl.fields, "added", s.added);
	field_count(&j->ctl.fields, "changed", s.changed);
	field_count(&j->ctl.fields, "unchanged", s.unchanged);
	field_count(&j->ctl.fields, "removed", s.removed);
	field_count(&j->ctl.fields, "families", families);
	ctl_record(&j->ctl);
	return 0;
}
