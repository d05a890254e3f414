/* One try at a job in the store's thread, from its start to its commit. */
#include <time.h>

#include "aved/verifier/cluster/txn.h"

static int
attempt(struct job *j)
{
	bool publishes = j->txn != NULL && j->txn->publishes;

	if (publishes && publish_prepare(j) == -1)
		return -1;
	j->now = time(NULL);
	if (j->run(j) == -1 ||
	    (j->nchanges > 0 && job_reserve_indexes(j) == -1))
		return -1;
	return publishes && j->writing ? publish(j) : 0;
}

/* What the cluster has agreed on has not failed, whatever became of it here. */
static void
finish_txn(struct job *j)
{
	struct cluster_txn *t = j->txn;

	t->lineage = *store_lineage(j->store);
	if (t->publishes)
		buf_free(&t->entry);
	if (j->ctl.failed && t->agreed && t->sync <= SYNC_BEHIND)
		t->sync = SYNC_STUCK;
	if (j->run == follow)
		t->shared->follow_state = t->sync;
	else if (j->ctl.failed && t->agreed) {
		j->ctl.failed = false;
		ctl_warn(&j->ctl,
		    "the cluster has the change, but this node cannot "
		    "commit it, and serves nobody until it can");
	}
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
	if (j->txn != NULL)
		finish_txn(j);
	if (j->txn == NULL || !j->txn->again)
		buf_free(&j->ctl.upload);
}
