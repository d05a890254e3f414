/* Holding avectl's answer until the other nodes have the change, or lag. */
#include "aved/verifier/cluster/state.h"

#define CONFIRM_TIMEOUT (5 * SECOND)
/* Old reports can be replayed to look like progress. */
#define CONFIRM_TIMEOUT_MAX (300 * SECOND)

/* When to stop waiting for the live nodes that lag; 0 if there are none. */
static int64_t
end_of_waiting(const struct cluster *c, const struct cluster_txn *t)
{
	int64_t end = 0;

	for (const struct node *n = c->nodes; n < c->nodes + c->nnodes; n++)
		if (n->live && !node_is_self(c, n) &&
		    !node_confirms(n, t->found.generation))
			end = MAXIMUM(end,
			    MAXIMUM(t->began, n->last_progress) +
				CONFIRM_TIMEOUT);
	return MINIMUM(end, t->began + CONFIRM_TIMEOUT_MAX);
}

static bool
lags(const struct cluster *c, const struct node *n, uint64_t generation)
{
	if (node_is_self(c, n))
		return c->lineage.at.generation < generation ||
		    n->duplicate_until >= clock_now();
	return !node_confirms(n, generation);
}

static void
report_lagging(const struct cluster *c, struct job *j)
{
	struct buf names = { 0 };

	for (const struct node *n = c->nodes; n < c->nodes + c->nnodes; n++)
		if (lags(c, n, j->txn->found.generation))
			buf_printf(&names, "%s%s", names.len > 0 ? " " : "",
			    n->name);
	if (names.len > 0)
		ctl_warn(&j->ctl,
		    "these nodes have not confirmed the change, and may "
		    "still admit a key that it removed: %s",
		    (char *)names.data);
	field_words(&j->ctl.fields, "lagging",
	    names.len > 0 ? (char *)names.data : "");
	j->ctl.fields.failed |= names.failed;
	buf_free(&names);
}

void
confirm_review(struct cluster *c)
{
	int64_t now = clock_now(), next = INT64_MAX, end;
	struct job *j;

	/* Finishing one may start or end others. */
	for (j = TAILQ_FIRST(&c->confirming); j != NULL;) {
		if ((end = end_of_waiting(c, j->txn)) > now) {
			next = MINIMUM(next, end);
			j = TAILQ_NEXT(j, sched->entry);
			continue;
		}
		TAILQ_REMOVE(&c->confirming, j, sched->entry);
		report_lagging(c, j);
		j->sched->done(j);
		j = TAILQ_FIRST(&c->confirming);
	}
	if (next != INT64_MAX)
		timer_start(&c->confirm_timer, next - now);
}

void
cluster_confirm(struct cluster *c, struct job *j, void (*done)(struct job *))
{
	if (j->txn == NULL || j->ctl.failed || j->ctl.command.dry_run ||
	    j->ctl.command.verb == CTL_CLUSTER_JOIN) {
		done(j);
		return;
	}
	j->sched->done = done;
	j->txn->began = clock_now();
	TAILQ_INSERT_TAIL(&c->confirming, j, sched->entry);
	confirm_review(c);
}
