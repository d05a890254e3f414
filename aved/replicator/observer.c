/*
 * Keeps the view of state/ current. A watch reports changes at once, but can
 * stall silently and shows no rollback, so the state is also polled each
 * second.
 */
#include "aved/replicator/replicator.h"

#define REWATCH_AFTER (250 * MILLISECOND)
/* A watch is restarted after this many bytes, which throttles a flood. */
#define WATCH_BYTES_MAX ((size_t)4 << 20)
#define LINE_COST 1024

static void
end_watch(struct replicator *r)
{
	post_stop(&r->observer.watch);
	/* A poll starts a new watch; after an early failure, wait a tick. */
	if (clock_now() - r->observer.began > SECOND)
		observer_poll(r);
}

/* Returns false if the watch is of no more use. */
static bool
take_line(struct replicator *r, const uint8_t *line, size_t len)
{
	struct observer *o = &r->observer;
	struct answer a;
	bool good;

	answer_parse(&a, r->settings.prefix, 200, line, len);
	if ((good = a.kind == ANSWER_GOOD)) {
		view_follow(&r->view, &a);
		for (size_t i = 0; i < a.count; i++)
			o->watched_revision =
			    MAXIMUM(o->watched_revision, a.pairs[i].modified);
	}
	answer_free(&a);
	o->received += MAXIMUM(len, LINE_COST);
	return good && o->received < WATCH_BYTES_MAX;
}

static void
on_lines(struct post *p)
{
	struct replicator *r = p->arg;
	struct observer *o = &r->observer;
	const uint8_t *end;
	size_t at = 0;
	bool good = true;

	while (good && o->scanned < p->in.len &&
	    (end = memchr(p->in.data + o->scanned, '\n',
		 p->in.len - o->scanned)) != NULL) {
		o->scanned = (size_t)(end - p->in.data) + 1;
		good = take_line(r, p->in.data + at, o->scanned - at);
		at = o->scanned;
	}
	buf_drop(&p->in, at);
	o->scanned = p->in.len;
	notify_changes(r, true);
	if (!good)
		end_watch(r);
}

static void
on_watch_ended(struct post *p, const char *why)
{
	end_watch(p->arg);
}

/* Keeps a watch open on the preferred member, which is known to answer. */
static void
keep_watching(struct replicator *r)
{
	struct observer *o = &r->observer;
	struct etcd_member *m = &r->members[r->preferred];
	int64_t now = clock_now();

	if ((o->watch.http != NULL && o->member == r->preferred &&
		o->login == m->logins) ||
	    now - o->began < REWATCH_AFTER || !m->logged_in)
		return;
	post_stop(&o->watch);
	o->member = r->preferred;
	o->login = m->logins;
	o->began = now;
	o->scanned = o->received = 0;
	o->watched_revision = r->view.revision;
	o->read_revision = o->due_revision = 0;
	buf_reset(&o->request);
	query_watch(&o->request, r->settings.prefix, r->view.revision + 1);
	post_start(&o->watch, &r->http, &m->server, "watch", m->token,
	    &o->request);
}

/* A revision below that known when the call began means a rollback. */
static void
on_state_read(const struct rpc *c, const struct answer *a)
{
	struct replicator *r = c->r;
	struct observer *o = &r->observer;
	bool rolled_back =
	    c->rollbacks == o->rollbacks && a->revision < c->min_revision;

	if (rolled_back) {
		log_warning("etcd has gone back from revision %lld to %lld",
		    (long long)c->min_revision, (long long)a->revision);
		o->rollbacks++;
		post_stop(&o->watch);
	}
	if (rolled_back || a->revision >= r->view.revision)
		view_read(&r->view, a);
	for (size_t i = 0; i < a->count; i++)
		if (name_below(a->pairs[i].name.text, KEY_STATE) != NULL)
			o->read_revision =
			    MAXIMUM(o->read_revision, a->pairs[i].modified);
	keep_watching(r);
	notify_changes(r, true);
}

static void
on_poll(struct rpc *c, enum ledger_outcome outcome, const struct answer *a)
{
	struct replicator *r = c->r;
	struct observer *o = &r->observer;

	if (outcome != LEDGER_DONE)
		return;
	if (o->watched_revision < o->due_revision) {
		post_stop(&o->watch);
		keep_watching(r);
	}
	o->due_revision = o->read_revision;
	r->notified.head_due = true;
	notify_changes(r, true);
	presence_repair(r);
	sweeper_run(r);
}

void
observer_poll(struct replicator *r)
{
	if (!r->observer.poll.running)
		rpc_txn(&r->observer.poll, &TXN(r, true), RPC_TIMEOUT);
}

void
observer_init(struct replicator *r)
{
	struct observer *o = &r->observer;

	r->state_read = on_state_read;
	rpc_init(&o->poll, r, on_poll, NULL);
	o->watch = (struct post){ on_watch_ended, on_lines, r, .status = 0 };
}
