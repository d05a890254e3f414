/* When a node catches up, serves, and runs each of its other jobs. */
#include "aved/verifier/cluster/state.h"

/* At the start, for etcd to answer before the node serves what it has. */
#define START_TIMEOUT (5 * SECOND)
/* Tries at catching up that may fail meanwhile, though etcd answers. */
#define FAILED_STARTS_MAX 3
/* A node that cannot follow waits this many times as long as its last try. */
#define RETRY_SHARE 20
/* A stuck node serves nobody, so it retries sooner. */
#define STUCK_RETRY_SHARE 1
#define REKEY_RETRY (5 * SECOND)
#define SAVE_INTERVAL (300 * SECOND)
/* Looking for uses to share reads every key: 25 s apart with a million. */
#define USES_INTERVAL (5 * SECOND)
#define USES_INTERVAL_PER_ENTITY 20
/* After a full page, or one that another node's overtook. */
#define USES_PAUSE (50 * MILLISECOND)

/* A snapshot is due after so many entries or bytes; more in a large store. */
#define SNAPSHOT_ENTRIES 200
#define SNAPSHOT_BYTES (1 << 20)
#define BYTES_PER_ENTITY 100
/* The last entry's writer makes the snapshot. The others do if it does not. */
#define SNAPSHOT_SOON (2 * SECOND)
#define SNAPSHOT_LATE (20 * SECOND)

static void
put_names(const struct cluster *c, struct buf *b)
{
	for (size_t i = 0; i < c->nnodes; i++)
		buf_str(b, c->nodes[i].name);
}

void
cluster_encode_roster(const struct cluster *c, struct buf *b)
{
	buf_u64(b, time(NULL) - cluster_staleness(c) / SECOND);
	put_names(c, b);
}

static void
set_sync_state(struct cluster *c, enum sync_state s)
{
	bool was_refusing = sync_is_fault(c->sync);

	if (sync_is_fault(s) && s != c->sync)
		log_error("cluster: %s", sync_text(s));
	else if (s == SYNC_FOLLOWING &&
	    (was_refusing || c->sync == SYNC_UNKNOWN))
		log_info("cluster: %s, at generation %llu", sync_text(s),
		    (unsigned long long)c->lineage.at.generation);
	c->sync = s;
}

static void
advance(struct cluster *c, const struct cluster_txn *t)
{
	const struct position *at = &t->lineage.at;

	/* After a jump in history, the earlier confirmations are void. */
	if (at->generation != c->lineage.at.generation + 1 ||
	    !position_same_cluster(at, &c->lineage.at)) {
		memset(c->recent, 0, sizeof(c->recent));
		for (size_t i = 0; i < c->nnodes; i++)
			c->nodes[i].confirmed = 0;
		/* Keys may be back whose uses it skipped, so read all again. */
		c->uses.at.generation = UINT64_MAX;
		c->uses_unread = true;
	}
	if (position_is_member(&c->lineage.at) &&
	    memcmp(at->key, c->lineage.at.key, KEY_ID_LEN) != 0)
		log_info("cluster: its entries are now under the new master "
			 "key");
	c->lineage = t->lineage;
	c->recent[at->generation % RECENT_HASHES] = *at;
	c->bytes += t->bytes;
	c->wrote_last = t->publishes;
	nodes_update_roster(c,
	    CURSOR(t->roster_changes.data, t->roster_changes.len));
	nodes_check(c);
}

static void
take_result(struct job *j)
{
	struct cluster *c = cluster_of(&j->ctl);
	const struct cluster_txn *t = j->txn;
	bool moved = !position_equal(&t->lineage.at, &c->lineage.at);
	enum sync_state before = c->sync;
	/* "Behind" clears a fault only if the node has moved forward. */
	bool conclusive = t->sync != SYNC_UNKNOWN &&
	    (t->sync != SYNC_BEHIND || !sync_is_fault(before) || moved);

	if (moved)
		advance(c, t);
	else if (t->forgot) {
		log_warning("cluster: uid %lld forgot the node %s, which was "
			    "ahead",
		    (long long)j->ctl.uid, j->ctl.command.nqn);
		nodes_update_roster(c,
		    CURSOR(t->roster_changes.data, t->roster_changes.len));
	} else if (t->agreed && t->publishes) {
		/* It could not be committed here, but others can confirm it. */
		c->recent[t->found.generation % RECENT_HASHES] = t->found;
		nodes_check(c);
	}
	if (conclusive)
		set_sync_state(c, t->sync);
	/* Serve nobody until that change is in, even if etcd goes down. */
	c->commit_failed =
	    !moved && (c->commit_failed || t->sync == SYNC_STUCK);
	if (t->sync == SYNC_FOLLOWING) {
		if (!cluster_has_node_ahead(c))
			c->synced_at = MAXIMUM(c->synced_at, t->fetched_at);
		c->contact = MAXIMUM(c->contact, t->fetched_at);
		/* The replicator may not have announced this head yet. */
		if (c->found.generation <= t->found.generation ||
		    t->found.generation == t->snapshot) {
			c->head = t->head;
			c->found = t->found;
		}
	}
	if (moved || (c->sync != before && c->sync != SYNC_BEHIND))
		report_send(c);
}

static void cluster_follow(struct cluster *);

/* Another node's entry came first, so the node catches up before the retry. */
static void
requeued(struct job *j)
{
	struct cluster_txn *t = j->txn;

	buf_free(&t->entry);
	buf_free(&t->roster_changes);
	*t = (struct cluster_txn){ .shared = t->shared,
		.began = t->began,
		.tries = t->tries + 1,
		.publishes = t->publishes,
		.has_priority = t->has_priority,
		.released = t->released,
		.roster = t->roster };
	cluster_follow(cluster_of(&j->ctl));
}

static void
free_txn(struct job *j)
{
	buf_free(&j->txn->roster);
	buf_free(&j->txn->entry);
	buf_free(&j->txn->roster_changes);
	free(j->txn);
}

static const struct job_hooks hooks = { publish_prepare, publish_audit,
	publish_try_again, publish, publish_finish, priority_holds, take_result,
	requeued, free_txn };

int
cluster_add_txn(struct cluster *c, struct job *j, bool publishes)
{
	if ((j->txn = calloc(1, sizeof(*j->txn))) == NULL)
		return fail(&j->ctl.err, "out of memory");
	j->hooks = &hooks;
	j->txn->shared = &c->shared;
	j->txn->began = clock_now();
	/*
	 * While a node is ahead, an entry would start a second history. So the
	 * way out, which is to forget that node, must work without one.
	 */
	j->txn->publishes = publishes &&
	    (j->ctl.command.verb != CTL_CLUSTER_FORGET ||
		!node_is_ahead(c, j->ctl.command.nqn));
	nodes_find_old(c, j);
	put_names(c, &j->txn->roster);
	return j->txn->roster.failed ? fail(&j->ctl.err, "out of memory") : 0;
}

/* Returns a job of the node's own, and marks it as running; or NULL. */
static struct job *
own_job(struct cluster *c, bool *running, job_function *run,
    void (*done)(struct job *))
{
	struct job *j =
	    *running ? NULL : job_new(&c->verifier->worker, run, done);

	if (j != NULL && cluster_add_txn(c, j, run == cluster_rekey) == -1) {
		job_free(j);
		return NULL;
	}
	*running |= j != NULL;
	return j;
}

static void
on_followed(struct job *j)
{
	struct cluster *c = cluster_of(&j->ctl);
	const struct cluster_txn *t = j->txn;
	int64_t now = clock_now();
	int share = t->sync == SYNC_STUCK ? STUCK_RETRY_SHARE : RETRY_SHARE;

	c->following = false;
	if (!c->serving && j->ctl.failed && t->sync == SYNC_BEHIND &&
	    c->failed_starts++ < FAILED_STARTS_MAX)
		c->started = now;
	if (j->ctl.failed && t->sync == SYNC_STUCK &&
	    ratelimit_take(&c->log_limit))
		log_error("cluster: cannot take its next change: %s",
		    j->ctl.err.text);
	if (j->ctl.failed || sync_is_fault(t->sync))
		c->next_follow = now +
		    MAXIMUM(SECOND,
			sync_is_fault(t->sync) ? share * (now - t->began) : 0);
	else
		c->next_follow = 0;
	/* After a fault, wait for a new head; but a stuck disk may recover. */
	c->head_checked &= sync_is_fault(t->sync) && t->sync != SYNC_STUCK;
	if (!j->ctl.failed && t->sync == SYNC_BEHIND)
		cluster_follow(c);
	job_free(j);
}

/* Queues a job that catches up, before all others. */
static void
cluster_follow(struct cluster *c)
{
	struct job *j = own_job(c, &c->following, follow, on_followed);

	if (j == NULL)
		return;
	c->head_checked = true;
	j->sched->urgency = URGENCY_CATCH_UP;
	worker_submit(j);
}

static void
on_rekeyed(struct job *j)
{
	struct cluster *c = cluster_of(&j->ctl);

	c->rekeying = false;
	c->next_rekey = clock_now() + REKEY_RETRY;
	if (j->ctl.failed)
		log_warning("cluster: cannot switch to the new master key: %s",
		    j->ctl.err.text);
	job_free(j);
}

static bool
is_rekey_due(const struct cluster *c)
{
	if (memcmp(c->found.key, c->own.newest, KEY_ID_LEN) == 0 ||
	    clock_now() < c->next_rekey)
		return false;
	for (const struct node *n = c->nodes; n < c->nodes + c->nnodes; n++)
		if (!node_is_self(c, n) &&
		    (!n->reported || n->unreadable ||
			memcmp(n->report.newest, c->own.newest, KEY_ID_LEN) !=
			    0))
			return false;
	return true;
}

static void
on_snapshot(struct job *j)
{
	struct cluster *c = cluster_of(&j->ctl);
	struct cluster_txn *t = j->txn;
	struct buf fields = { 0 };

	c->snapshotting = false;
	c->next_snapshot =
	    j->ctl.failed || t->entry.len > 0 ? clock_now() + SNAPSHOT_LATE : 0;
	if (j->ctl.failed)
		log_warning("cluster: cannot make a snapshot: %s",
		    j->ctl.err.text);
	else if (t->entry.len > 0) {
		buf_u64(&fields, t->found.generation);
		buf_head(&fields, &t->head);
		exchange_upload(&c->shared.exchange, &fields, &t->entry);
	}
	job_free(j);
}

static bool
is_snapshot_due(struct cluster *c)
{
	const struct table *t = &c->verifier->table;
	uint64_t entries = c->lineage.at.generation -
	    MINIMUM(c->snapshot, c->lineage.at.generation);
	size_t size = t->names.count;

	if (entries == 0 || t->damaged + t->damaged_families > 0 ||
	    (entries < MAXIMUM(SNAPSHOT_ENTRIES, size / 100) &&
		c->snapshot >= c->lineage.rekeyed &&
		c->bytes < MAXIMUM(SNAPSHOT_BYTES, size * BYTES_PER_ENTITY))) {
		c->next_snapshot = 0;
		return false;
	}
	if (c->next_snapshot == 0)
		c->next_snapshot = clock_now() +
		    (c->wrote_last ?
			    SNAPSHOT_SOON :
			    SNAPSHOT_LATE + arc4random_uniform(SNAPSHOT_LATE) +
				(int64_t)size * 100);
	return clock_now() >= c->next_snapshot &&
	    c->shared.exchange.upload.serial == 0;
}

static void
on_saved(struct job *j)
{
	cluster_of(&j->ctl)->saving = false;
	if (j->ctl.failed)
		log_warning("cluster: cannot save the list of nodes: %s",
		    j->ctl.err.text);
	job_free(j);
}

static void
save_roster(struct cluster *c)
{
	struct job *j;

	if ((!c->roster_changed && clock_now() < c->next_save) ||
	    (j = own_job(c, &c->saving, cluster_save_roster, on_saved)) == NULL)
		return;
	c->roster_changed = false;
	c->next_save = clock_now() + SAVE_INTERVAL;
	buf_reset(&j->txn->roster);
	cluster_encode_roster(c, &j->txn->roster);
	worker_submit(j);
}

static void
on_shared(struct job *j)
{
	struct cluster *c = cluster_of(&j->ctl);
	int64_t later = clock_now() + USES_INTERVAL +
	    (int64_t)j->table->names.count * USES_INTERVAL_PER_ENTITY;

	c->sharing = false;
	if (j->ctl.failed) {
		c->next_read = later;
		c->uses_unread = true;
		if (ratelimit_take(&c->log_limit))
			log_warning("cluster: cannot share when keys were "
				    "used: %s",
			    j->ctl.err.text);
	} else if (c->uses.result == USES_READ) {
		c->uses_unread = true;
		/* Have the next round of upkeep save and count them. */
		c->verifier->upkeep.rounds = 0;
	} else {
		c->uses_known = true;
		if (c->uses.result == USES_SHARED)
			c->next_write = later;
		else if (c->uses.result == USES_LEFT_OVER)
			c->next_write = clock_now() + USES_PAUSE;
	}
	job_free(j);
}

/* One page a job, so that a change waits for one page at most. */
static void
share_uses(struct cluster *c)
{
	bool may_write = c->writable && clock_now() >= c->next_write;
	struct job *j;

	if ((!may_write && !c->uses_unread) || clock_now() < c->next_read ||
	    (j = own_job(c, &c->sharing, cluster_share_uses, on_shared)) ==
		NULL)
		return;
	c->uses_unread = false;
	c->uses.tip = c->tip;
	c->uses.may_write = may_write;
	j->result = &c->uses;
	worker_submit(j);
}

static void
begin_serving(struct cluster *c)
{
	uint64_t progress;
	int64_t silence = c->following ?
	    exchange_stalled_for(&c->shared.exchange, &progress) :
	    clock_now() - c->started;
	bool settled = c->sync == SYNC_FOLLOWING || sync_is_fault(c->sync);

	if (!settled && silence < START_TIMEOUT)
		return;
	if (!settled)
		log_warning("cluster: etcd does not answer, so this node "
			    "serves what it has, at generation %llu%s%s",
		    (unsigned long long)c->lineage.at.generation,
		    c->trouble[0] != '\0' ? ": " : "", c->trouble);
	c->serving = true;
	c->verifier->auth.refusing = c->closed;
	role_applied(&c->verifier->role);
}

static void
review_refusal(struct cluster *c)
{
	int64_t most = c->verifier->settings.max_stale * SECOND;
	bool stale = most > 0 && cluster_staleness(c) > most;
	bool closed = stale || c->commit_failed;

	if (closed == c->closed)
		return;
	if (stale)
		log_error("cluster: this node has been cut off for longer than "
			  "\"cluster max stale\", and refuses connections");
	else if (!closed)
		log_info("cluster: this node takes connections again");
	c->verifier->auth.refusing = closed || !c->serving;
	if ((c->closed = closed))
		sessions_revoke_invalid(&c->verifier->auth);
}

/* Another node's report can change this one's state, without any job. */
static void
announce_node_ahead(struct cluster *c)
{
	bool held = cluster_sync_state(c) != c->sync;
	char text[ADVICE_SIZE];

	if (held == c->ahead_logged)
		return;
	if ((c->ahead_logged = held))
		log_error("cluster: %s",
		    node_ahead_text(&c->shared.ahead, text));
	else if (c->sync == SYNC_FOLLOWING)
		log_info("cluster: no node is ahead of this one any more");
	report_send(c);
}

void
cluster_review(struct cluster *c)
{
	const struct job *running = c->verifier->worker.current;
	bool level =
	    c->head.len > 0 && position_equal(&c->found, &c->lineage.at);
	bool current = level && c->sync == SYNC_FOLLOWING;
	struct job *j;

	if (current && !cluster_has_node_ahead(c))
		c->synced_at = MAXIMUM(c->synced_at, c->contact);
	/* A new head may be the running job's own entry, so wait for that. */
	if (!current && c->contact != 0 && !c->head_checked &&
	    clock_now() >= c->next_follow &&
	    (running == NULL || running->txn == NULL))
		cluster_follow(c);
	announce_node_ahead(c);
	if (!c->serving)
		begin_serving(c);
	review_refusal(c);
	save_roster(c);
	confirm_review(c);
	if (!current || cluster_has_node_ahead(c) ||
	    cluster_staleness(c) > 2 * SECOND)
		return;
	share_uses(c);
	if (is_rekey_due(c) &&
	    (j = own_job(c, &c->rekeying, cluster_rekey, on_rekeyed)) != NULL)
		worker_submit(j);
	if (is_snapshot_due(c) &&
	    (j = own_job(c, &c->snapshotting, cluster_snapshot, on_snapshot)) !=
		NULL)
		worker_submit(j);
}
