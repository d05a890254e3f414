/* Ending many grace periods at once. */
#include "aved/verifier/job.h"

static int
expire_entity(struct job *j, struct entity *e)
{
	struct record r = { 0 };
	int result = 0;

	for (size_t i = 0; result == 0 && i < e->record.nrows; i++) {
		const struct keyrow *row = &e->record.rows[i];

		if (!row->outgoing)
			continue;
		if (row->expires > j->now)
			j->next_expiry = MINIMUM(j->next_expiry, row->expires);
		else if (r.rows == NULL && record_copy(&r, &e->record) == -1)
			result = fail(&j->call.err, "out of memory");
		else
			result = audit_key(j, &r, row->key.kind, "expire",
			    row->peer, 0);
	}
	record_expire(&r, j->now);
	if (result == 0 && r.rows != NULL)
		result = job_change(j, e, &r);
	record_free(&r);
	return result;
}

int
run_expire(struct job *j)
{
	struct entity *e;
	size_t at = 0;

	j->next_expiry = INT64_MAX;
	while ((e = table_each(j->table, &at)) != NULL)
		if (expire_entity(j, e) == -1)
			return -1;
	return 0;
}
