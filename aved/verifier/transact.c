/* One try at a job in the store's thread, from its start to its commit. */
#include <time.h>

#include "aved/verifier/cluster/turn.h"

static int
attempt(struct job *j)
{
	bool publishes = j->turn != NULL && j->turn->publishes;

	if (publishes && publish_prepare(j) == -1)
		return -1;
	j->now = time(NULL);
	if (j->run(j) == -1 || (j->nchanges > 0 && job_make_room(j) == -1))
		return -1;
	return publishes && j->writing ? publish(j) : 0;
}

/* What the cluster has agreed on has not failed, whatever became of it here. */
static void
conclude_turn(struct job *j)
{
	struct turn *t = j->turn;

	t->lineage = *store_lineage(j->store);
	if (t->publishes)
		buf_free(&t->entry);
	if (j->ctl.failed && t->agreed && t->standing <= STANDING_BEHIND)
		t->standing = STANDING_STUCK;
	if (j->run == follow)
		t->liaison->obstacle = t->standing;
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
	j->edition = j->table->edition;
	if (attempt(j) == -1)
		j->ctl.failed = true;
	if (j->writing && j->ctl.failed)
		store_rollback(j->store);
	else if (j->writing && store_commit(j->store, &j->ctl.err) == -1) {
		job_store_failed(j);
		j->ctl.failed = true;
	}
	if (j->ctl.failed || j->ctl.command.dry_run)
		job_forget(j);
	j->edition.generation = store_generation(j->store);
	j->backed_up = store_backed_up(j->store);
	if (j->turn != NULL)
		conclude_turn(j);
	if (j->turn == NULL || !j->turn->again)
		buf_free(&j->ctl.upload);
}
