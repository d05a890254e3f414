/*
 * A change is worked out against one generation, so a large one would lose its
 * race against every small one. A node whose change keeps losing therefore asks
 * for priority in its report, and the other nodes hold their changes back.
 *
 * This only decides when a job starts. etcd's comparison of the head still
 * decides every race, so a node that ignores the request does no harm.
 */
#include "aved/verifier/cluster/state.h"

/* Small changes settle their races sooner than this. */
#define ASK_AFTER (500 * MILLISECOND)
/* A node that makes progress reports each second. */
#define REPORT_TIMEOUT (5 * SECOND)
/* The longest wait for a node that makes progress, but far too slowly. */
#define PRIORITY_MAX (120 * SECOND)
/* No revocation is held back for longer. */
#define PAUSE_MAX (10 * SECOND)

static bool
is_change(const struct job *j)
{
	return j != NULL && j->txn != NULL && j->txn->publishes &&
	    !j->ctl.command.dry_run;
}

bool
priority_holds(const struct job *j)
{
	return is_change(j) && !j->txn->released &&
	    clock_now() < cluster_of(&j->ctl)->yielding.until;
}

/* Asks for priority, for one job at a time so that the nodes alternate. */
static void
ask(struct cluster *c, int64_t now)
{
	struct worker *w = &c->verifier->worker;
	struct job *j, *losing = NULL;
	uint64_t priority = 0;

	if (is_change(w->current) && w->current->txn->has_priority)
		return;
	TAILQ_FOREACH(j, &w->waiting, sched->entry) {
		if (!is_change(j))
			continue;
		if (j->txn->has_priority)
			return;
		if (losing == NULL && (j->txn->tries > 0 || c->following) &&
		    now - j->txn->began > ASK_AFTER)
			losing = j;
	}
	if (losing != NULL) {
		losing->txn->has_priority = true;
		priority = c->lineage.at.generation + 1;
	}
	if (priority == c->own.priority)
		return;
	c->own.priority = priority;
	report_send(c);
}

/* The earliest request counts, then the first name. 0 if none does, or ours. */
static uint64_t
others_priority(const struct cluster *c, int64_t now)
{
	uint64_t first = 0, priority;
	bool ours = false;

	for (const struct node *n = c->nodes; n < c->nodes + c->nnodes; n++) {
		if (node_is_self(c, n))
			priority = c->own.priority;
		else if (n->live && now - n->last_progress < REPORT_TIMEOUT &&
		    !sync_is_fault(n->report.sync) &&
		    position_same_cluster(&n->report.at, &c->lineage.at))
			priority = n->report.priority;
		else
			continue;
		if (priority != 0 && (first == 0 || priority < first)) {
			first = priority;
			ours = node_is_self(c, n);
		}
	}
	return ours ? 0 : first;
}

/* Behind a full queue, a revocation may be waiting unseen. */
static bool
is_urgent(const struct cluster *c, const struct job *j)
{
	return priority_holds(j) &&
	    (j->sched->urgency != URGENCY_NONE ||
		c->verifier->worker.depth >= BUSY_DEPTH);
}

/*
 * The first revocation goes at once, and costs the other node its try. Later
 * ones leave it a pause after the last entry, for as long as revocations have
 * been doing that. So the pause doubles until one try fits into it.
 */
static bool
is_pause_over(struct yielding *y, int64_t now)
{
	if (y->first_release == 0)
		y->first_release = now;
	if (y->pause_from == 0) {
		y->pause_from = y->last_entry;
		y->pause = MINIMUM(y->last_entry - y->first_release, PAUSE_MAX);
	}
	/* Also go once a third node's entry has spoiled that try anyway. */
	return now >= y->pause_from + y->pause ||
	    y->last_entry > y->pause_from + y->pause / 2;
}

static void
release_urgent(struct cluster *c, int64_t now)
{
	struct job *j;

	TAILQ_FOREACH(j, &c->verifier->worker.waiting, sched->entry) {
		if (!is_urgent(c, j))
			continue;
		if (!is_pause_over(&c->yielding, now))
			return;
		j->txn->released = true;
	}
	c->yielding.pause_from = 0;
}

void
priority_review(struct cluster *c)
{
	struct worker *w = &c->verifier->worker;
	struct yielding *y = &c->yielding;
	int64_t now = clock_now();
	uint64_t priority;
	struct job *j;

	/* Another entry came first, so end the try, which only delays it. */
	if (is_change(w->current) &&
	    c->found.generation > c->lineage.at.generation)
		w->current->interrupted = true;
	if (y->generation != c->lineage.at.generation) {
		y->generation = c->lineage.at.generation;
		y->last_entry = now;
	}
	/* The time for which a job is held back is not spent on racing. */
	TAILQ_FOREACH(j, &w->waiting, sched->entry)
		if (priority_holds(j))
			j->txn->began = now;
	ask(c, now);
	if ((priority = others_priority(c, now)) != y->priority) {
		/* No revocation waits for one node, and then for another. */
		TAILQ_FOREACH(j, &w->waiting, sched->entry)
			if (priority_holds(j) &&
			    j->sched->urgency != URGENCY_NONE)
				j->txn->released = true;
		if (priority != 0 && ratelimit_take(&c->log_limit))
			log_info("cluster: changes wait for another node's");
		y->priority = priority;
		y->until = priority != 0 ? now + PRIORITY_MAX : 0;
		y->first_release = 0;
	}
	release_urgent(c, now);
}
