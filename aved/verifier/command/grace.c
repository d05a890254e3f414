/* Ending many grace periods at once: when they are over, or when asked. */
#include <fnmatch.h>

#include "aved/verifier/command/commands.h"

struct ending {
	const char *verb; /* in the audit trail */
	int64_t by;	  /* periods that end later are kept */
	int64_t next;	  /* when the first of those ends */
	size_t entities, keys;
};

static int
end_periods(struct job *j, struct entity *e, struct ending *end)
{
	size_t before = end->keys;
	struct record r;
	int result;

	for (size_t i = 0; i < e->record.nrows; i++) {
		const struct keyrow *row = &e->record.rows[i];

		if (!row->outgoing || !job_sees_key(j, row))
			continue;
		if (row->expires > end->by) {
			end->next = MINIMUM(end->next, row->expires);
			continue;
		}
		end->keys++;
		if (audit_key(j, &e->record, row->key.kind, end->verb,
			row->peer, 0) == -1)
			return -1;
	}
	if (end->keys == before)
		return 0;
	end->entities++;
	if (record_copy(&r, &e->record) == -1)
		return fail(&j->ctl.err, "out of memory");
	if (j->ctl.scope == NULL)
		record_expire(&r, end->by);
	else
		EACH_CHANGED_ROW(row, &e->record, NONE_KEPT)
			if (row->outgoing && job_sees_key(j, row))
				record_unset(&r, row->key.kind, row->peer,
				    true);
	result = job_change(j, e, &r);
	record_free(&r);
	return result;
}

int
run_expire(struct job *j)
{
	struct ending end = { "expire", j->now, .next = INT64_MAX };
	struct entity *e;

	for (size_t at = 0; (e = table_each(j->table, &at)) != NULL;)
		if (end_periods(j, e, &end) == -1)
			return -1;
	*(int64_t *)j->result = end.next;
	return 0;
}

int
run_retire(struct job *j)
{
	const struct command *c = &j->ctl.command;
	struct ending end = { .verb = "retire", .by = INT64_MAX };
	bool matched = false;
	struct entity *e;

	for (size_t at = 0; (e = table_each(j->table, &at)) != NULL;) {
		if (fnmatch(c->nqn, entity_name(e), 0) != 0 || !job_sees(j, e))
			continue;
		matched = true;
		if (end_periods(j, e, &end) == -1)
			return -1;
	}
	if (!matched)
		return fail_as(&j->ctl.err, NOT_FOUND,
		    "%s: nothing matches; the pattern must cover the whole "
		    "name",
		    c->nqn);
	job_advise(j);
	field_bool(&j->ctl.fields, "dry_run", c->dry_run);
	field_count(&j->ctl.fields, "updated", end.entities);
	field_count(&j->ctl.fields, "retired", end.keys);
	ctl_record(&j->ctl);
	return 0;
}
