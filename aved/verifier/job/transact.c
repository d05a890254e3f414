/* One try at a job in the store's thread, from its start to its commit. */
#include <time.h>

#include "aved/verifier/job/job.h"

static int
attempt(struct job *j)
{
	if (j->hooks != NULL && j->hooks->before_run(j) == -1)
		return -1;
	j->now = time(NULL);
	if (j->run(j) == -1 ||
	    (j->nchanges > 0 && job_reserve_indexes(j) == -1))
		return -1;
	return j->hooks != NULL && j->writing ? j->hooks->before_commit(j) : 0;
}

void
job_transact(struct job *j)
{
	j->now = time(NULL);
	j->version = store_version(j->store) + 1;
	j->revision = j->table->revision;
	if (attempt(j) == -1)
		j->ctl.failed = true;
	if (j->writing && j->ctl.failed)
		store_rollback(j->store);
	else if (j->writing && store_commit(j->store, &j->ctl.err) == -1) {
		job_store_failed(j);
		j->ctl.failed = true;
	}
	if (j->ctl.failed || j->ctl.command.dry_run)
		job_drop_changes(j);
	j->revision.generation = store_generation(j->store);
	j->backed_up = store_backed_up(j->store);
	if (j->hooks != NULL)
		j->hooks->after_try(j);
	if (!j->retry)
		buf_free(&j->ctl.upload);
}
