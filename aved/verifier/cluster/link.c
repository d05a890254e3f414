/* A node's start and stop, and the messages from its replicator. */
#include "aved/verifier/cluster/items.h"
#include "aved/verifier/cluster/state.h"

#define TICK (250 * MILLISECOND)
#define PROGRESS_TICKS 4

/* News from etcd may end the running job's try, or let a waiting job start. */
static void
review_jobs(struct cluster *c)
{
	if (c->verifier->worker.current != NULL)
		priority_review(c);
	worker_start_next(&c->verifier->worker);
}

static int
on_answer(void *arg, struct message *m)
{
	return exchange_take(&((struct cluster *)arg)->shared.exchange, m);
}

static int
on_head(void *arg, struct message *m)
{
	struct cluster *c = arg;
	struct cursor contents;
	struct head head;
	uint64_t snapshot;

	get_head(&m->body, &head);
	snapshot = get_u64(&m->body);
	if (!cursor_done(&m->body))
		return -1;
	if (snapshot != c->snapshot) {
		c->bytes = 0;
		c->next_snapshot = 0;
	}
	c->head_checked &= snapshot == c->snapshot &&
	    memcmp(&head, &c->head, sizeof(head)) == 0;
	c->head = head;
	c->snapshot = snapshot;
	c->contact = clock_now();
	if (envelope_open(head.bytes, head.len, c->shared.keys, ENVELOPE_HEAD,
		&c->found, &contents) != ENVELOPE_SOUND)
		c->found = (struct position){ .generation = 0 };
	nodes_check(c);
	cluster_review(c);
	review_jobs(c);
	return 0;
}

static int
on_tip(void *arg, struct message *m)
{
	struct cluster *c = arg;
	struct head tip;

	get_head(&m->body, &tip);
	if (!cursor_done(&m->body))
		return -1;
	c->tip = tip;
	c->uses_unread = true;
	return 0;
}

/* Returns true if it has logged a change. It is tried again at each tick. */
static bool
log_writable(struct cluster *c)
{
	if (c->members == 0 || c->writable != c->logged_unwritable ||
	    !ratelimit_take(&c->log_limit))
		return false;
	if ((c->logged_unwritable = !c->writable))
		log_error("cluster: no key can be changed: %s", c->trouble);
	else
		log_info("cluster: etcd takes changes again");
	return true;
}

static int
on_health(void *arg, struct message *m)
{
	struct cluster *c = arg;
	bool was_well = c->trouble[0] == '\0';
	const char *text;

	c->members_up = get_u8(&m->body);
	c->members = get_u8(&m->body);
	text = get_str(&m->body, LEDGER_TEXT_MAX);
	text_escape(c->trouble, sizeof(c->trouble), text, strlen(text), "");
	c->writable = get_u8(&m->body) != 0;
	if (!cursor_done(&m->body))
		return -1;
	if (!log_writable(c) && was_well && *text != '\0' &&
	    ratelimit_take(&c->log_limit))
		log_warning("cluster: trouble with etcd: %s", c->trouble);
	if (!was_well && *text == '\0' && ratelimit_take(&c->log_limit))
		log_info("cluster: etcd answers again");
	return 0;
}

static int
on_node(void *arg, struct message *m)
{
	const char *name = get_str(&m->body, NODE_NAME_SIZE);
	bool live = get_u8(&m->body) != 0;

	if (m->body.failed || !node_name_valid(name))
		return -1;
	node_update(arg, name, live, m->body);
	confirm_review(arg);
	review_jobs(arg);
	return 0;
}

static void
on_end(void *arg, const char *why)
{
	struct cluster *c = arg;

	c->members_up = 0;
	c->writable = false;
	strlcpy(c->trouble, "the replicator is not running",
	    sizeof(c->trouble));
	/* The replicator exits on a closed channel, and is then restarted. */
	if (why != NULL)
		log_error("expelling the replicator: %s", why);
}

static void
on_drained(void *arg)
{
	exchange_send(&((struct cluster *)arg)->shared.exchange);
}

static const struct route routes[] = {
	{ LEDGER_PART, ANY_PHASE, CHAN_PAYLOAD_MAX, false, on_answer },
	{ LEDGER_PROGRESS, ANY_PHASE, 4, false, on_answer },
	{ LEDGER_RESTART, ANY_PHASE, 4, false, on_answer },
	{ LEDGER_RESULT, ANY_PHASE, 1024, false, on_answer },
	{ LEDGER_HEAD, ANY_PHASE, 9 + LEDGER_HEAD_MAX, false, on_head },
	{ LEDGER_HEALTH, ANY_PHASE, 1024, false, on_health },
	{ LEDGER_NODE, ANY_PHASE, 128 + LEDGER_REPORT_MAX, false, on_node },
	{ LEDGER_USES_TIP, ANY_PHASE, 1 + LEDGER_HEAD_MAX, false, on_tip },
};

int
cluster_attach(struct cluster *c, int fd)
{
	static const struct chan_role role = { ROUTES(routes), .closed = on_end,
		.drained = on_drained };
	struct exchange *x = &c->shared.exchange;

	chan_close(&x->chan);

	if (chan_open(&x->chan, fd, &role, c) == -1)
		return -1;
	/* A new replicator tells only of what etcd has. */
	c->tip.len = 0;
	for (size_t i = 0; i < c->nnodes; i++)
		c->nodes[i].live = c->nodes[i].listed = false;
	report_send(c);
	exchange_restart(x);
	return 0;
}

/* Reports progress while catching up, so that the other nodes keep waiting. */
static void
show_progress(struct cluster *c)
{
	const struct job *j = c->verifier->worker.current;
	uint64_t activity = 0, progress;
	bool waits = exchange_stalled_for(&c->shared.exchange, &progress) > 0;

	/* Processor time tells a large commit from a hung one. */
	if (j != NULL && !waits)
		c->cpu_ms = worker_cpu_ms(&c->verifier->worker);
	if (j != NULL)
		activity = progress + c->cpu_ms + j->ctl.steps_done +
		    c->verifier->worker.applied;
	if (activity != 0 && c->activity != 0 && activity != c->activity &&
	    !sync_is_fault(c->sync))
		report_send(c);
	c->activity = activity;
}

static void
on_tick(int fd, short what, void *arg)
{
	struct cluster *c = arg;

	timer_start(&c->tick, TICK);
	if (++c->ticks % PROGRESS_TICKS == 0) {
		show_progress(c);
		log_writable(c);
	}
	cluster_review(c);
	review_jobs(c);
}

static void
on_confirm_timeout(int fd, short what, void *arg)
{
	confirm_review(arg);
}

/* Loads the known nodes, and the staleness, which a restart must not reset. */
static void
load_roster(struct cluster *c)
{
	struct cursor in = CURSOR(c->saved.data, c->saved.len);
	int64_t synced_at = (int64_t)get_u64(&in);
	const char *name;

	if (synced_at > 0)
		c->synced_at -= span_since(synced_at, time(NULL)) * SECOND;
	while (in.left > 0 &&
	    node_name_valid(name = get_str(&in, NODE_NAME_SIZE)))
		node_get(c, name);
	buf_free(&c->saved);
}

static void
before_pick(void *c)
{
	priority_review(c);
}

static void
after_job(void *c)
{
	cluster_review(c);
}

void
cluster_begin(struct cluster *c)
{
	struct verifier *v = c->verifier;

	v->in_cluster = v->auth.refusing = true;
	v->worker.before_pick = before_pick;
	v->worker.after_job = after_job;
	v->worker.hook_arg = c;
	strlcpy(c->shared.node, v->settings.node, sizeof(c->shared.node));
	c->recent[c->lineage.at.generation % RECENT_HASHES] = c->lineage.at;
	c->started = c->synced_at = clock_now();
	c->own.format = ITEMS_FORMAT;
	memcpy(c->own.newest, c->shared.keys->list[0].id, KEY_ID_LEN);
	arc4random_buf(c->own.run, sizeof(c->own.run));
	TAILQ_INIT(&c->confirming);
	ratelimit_init(&c->log_limit, "troubles of the cluster");
	node_get(c, c->shared.node);
	load_roster(c);
	evtimer_set(&c->confirm_timer, on_confirm_timeout, c);
	evtimer_set(&c->tick, on_tick, c);
	timer_start(&c->tick, TICK);
}

int
cluster_open(struct verifier *v, const uint8_t *master, const uint8_t *previous)
{
	struct cluster *c = v->cluster = calloc(1, sizeof(*c));
	struct error err;

	if (c == NULL)
		return -1;
	c->verifier = v;
	c->lineage = *store_lineage(v->worker.store);
	c->shared.keys = vault_alloc(sizeof(*c->shared.keys));
	return c->shared.keys != NULL &&
		store_roster(v->worker.store, &c->saved, &err) == 0 &&
		envelope_keys_add(c->shared.keys, master) == 0 &&
		(previous == NULL ||
		    envelope_keys_add(c->shared.keys, previous) == 0) &&
		exchange_init(&c->shared.exchange) == 0 ?
	    0 :
	    -1;
}

int
cluster_prepare_command(struct cluster *c, struct job *j)
{
	const struct command *cmd = &j->ctl.command;
	int traits = verb_traits(cmd->verb);

	if (cmd->verb == CTL_CLUSTER_INIT)
		j->run = cluster_init;
	else if (cmd->verb == CTL_CLUSTER_JOIN)
		j->run = cluster_join;
	else if (cmd->verb == CTL_CLUSTER_FORGET)
		j->run = cluster_forget;
	/* A dry run in bulk needs only this node's own copy, and no etcd. */
	if ((traits & VERB_READS) ||
	    (cmd->dry_run &&
		((traits & VERB_UPLOADS) || cmd->verb == CTL_RETIRE)))
		return 0;
	return cluster_add_txn(c, j,
	    j->run != cluster_init && j->run != cluster_join);
}

void
cluster_warn_of_uses(const struct cluster *c, struct job *j)
{
	nodes_find_old(c, j);
	if (cluster_is_stale(c) || !cluster_etcd_is_healthy(c) ||
	    !c->uses_known)
		ctl_warn(&j->ctl,
		    "recent uses at other nodes may be missing; see \"cluster "
		    "status\"");
	else if (j->old_node.certain)
		ctl_warn(&j->ctl,
		    "uses at the node %s are missing, as its release does not "
		    "share them",
		    j->old_node.name);
}

void
cluster_cancel_requests(struct cluster *c)
{
	exchange_end(&c->shared.exchange);
}

void
cluster_finish(struct cluster *c)
{
	const struct worker *w = &c->verifier->worker;
	const struct cluster_txn *t =
	    w->current != NULL ? w->current->txn : NULL;
	struct buf roster = { 0 };
	struct error err;

	/* An entry just committed is not replayed, so apply its roster now. */
	if (t != NULL &&
	    !position_equal(&store_lineage(w->store)->at, &c->lineage.at))
		nodes_update_roster(c,
		    CURSOR(t->roster_changes.data, t->roster_changes.len));
	cluster_encode_roster(c, &roster);
	if (!roster.failed && store_note_roster(w->store, &roster, &err) == -1)
		log_warning("cluster: cannot save the list of nodes: %s",
		    err.text);
	buf_free(&roster);
}
