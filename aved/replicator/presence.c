/* This node in etcd: its lease, the live key on that lease, and its report. */
#include "aved/replicator/replicator.h"

#define LEASE_SECONDS 4
#define REVOKE_TIMEOUT (300 * MILLISECOND)
/* A poll that finds another process under our name adds this to a score. */
#define DUPLICATE_WEIGHT 3
/* Answered polls after which we stop waiting for a lease. */
#define LEASE_POLLS 2

/*
 * Other nodes wait only for a live node, so a node gets its lease before it
 * catches up. But a full etcd grants none, and may hold a revocation we lack.
 */
static void
go_on_without_lease(struct replicator *r)
{
	r->presence.lease_late = true;
	notify_changes(r, true);
}

static void
claim(struct replicator *r)
{
	struct presence *p = &r->presence;
	struct txn t = TXN(r, true);
	uint8_t run[8];

	store_le(run, sizeof(run), p->run);
	txn_put(&t, NAME(KEY_LIVE "%s", r->settings.node), run, sizeof(run),
	    p->lease);
	rpc_txn(&p->claiming, &t, RPC_TIMEOUT);
}

static void
on_claimed(struct rpc *c, enum ledger_outcome outcome, const struct answer *a)
{
	struct presence *p = &c->r->presence;

	if (c->refusal == ANSWER_NO_LEASE)
		p->lease = 0;
	else if (outcome == LEDGER_DENIED)
		go_on_without_lease(c->r);
	if (outcome == LEDGER_DONE) {
		p->joined = true;
		notify_changes(c->r, true);
	}
}

static void
on_granted(struct rpc *c, enum ledger_outcome outcome, const struct answer *a)
{
	if (outcome == LEDGER_DENIED)
		go_on_without_lease(c->r);
	else if (outcome == LEDGER_DONE &&
	    (c->r->presence.lease = a->lease) != 0)
		claim(c->r);
}

/* Renewing an expired lease gives no error, but a TTL of 0. */
static void
on_renewed(struct rpc *c, enum ledger_outcome outcome, const struct answer *a)
{
	if (outcome == LEDGER_DONE ? a->ttl <= 0 :
				     c->refusal == ANSWER_NO_LEASE) {
		c->r->presence.lease = 0;
		presence_renew(c->r);
	}
}

void
presence_renew(struct replicator *r)
{
	struct presence *p = &r->presence;
	struct buf body = { 0 };

	if (p->leasing.running)
		return;
	if (p->lease == 0)
		query_grant(&body, LEASE_SECONDS);
	else
		query_lease(&body, p->lease);
	p->leasing.done = p->lease == 0 ? on_granted : on_renewed;
	rpc_start(&p->leasing,
	    p->lease == 0 ? "lease/grant" : "lease/keepalive", &body,
	    RPC_TIMEOUT);
}

/* Sends one report at a time, so that they are stored in order. */
static void
send_report(struct replicator *r)
{
	struct presence *p = &r->presence;
	struct txn t = TXN(r, false);

	if (!p->report_due || p->reporting.running)
		return;
	p->report_due = false;
	txn_put(&t, NAME(KEY_REPORT "%s", r->settings.node), p->report.data,
	    p->report.len, 0);
	rpc_txn(&p->reporting, &t, RPC_TIMEOUT);
}

static void
on_reported(struct rpc *c, enum ledger_outcome outcome, const struct answer *a)
{
	send_report(c->r);
}

void
presence_report(struct replicator *r, const void *report, size_t len)
{
	struct presence *p = &r->presence;

	buf_reset(&p->report);
	buf_put(&p->report, report, len);
	if (p->report.failed)
		fatal("out of memory");
	p->has_report = p->report_due = true;
	send_report(r);
}

/* Two nodes of one name keep overwriting each other's live key. */
static void
detect_duplicate(struct replicator *r, const struct node *self)
{
	struct presence *p = &r->presence;

	if (p->joined && self != NULL && self->live && self->run != p->run)
		p->duplicate_score =
		    MINIMUM(p->duplicate_score + DUPLICATE_WEIGHT,
			DUPLICATE_WEIGHT * DUPLICATE_WEIGHT);
	else if (p->duplicate_score > 0)
		p->duplicate_score--;
	p->has_duplicate = p->duplicate_score > DUPLICATE_WEIGHT;
	notify_health(r);
}

/* Runs once a second, so that two nodes of one name do not flood etcd. */
void
presence_repair(struct replicator *r)
{
	const struct node *self = view_node(&r->view, r->settings.node);
	struct presence *p = &r->presence;

	if (!p->joined && !p->lease_late && ++p->polls > LEASE_POLLS)
		go_on_without_lease(r);
	detect_duplicate(r, self);
	if (p->lease != 0 && !p->claiming.running &&
	    (!p->joined || self == NULL || !self->live ||
		self->lease != p->lease || self->run != p->run))
		claim(r);
	if (p->has_report && !p->reporting.running &&
	    (self == NULL || !self->reported ||
		!node_has_report(self, p->report.data, p->report.len))) {
		p->report_due = true;
		send_report(r);
	}
}

static void
on_revoked(struct rpc *c, enum ledger_outcome outcome, const struct answer *a)
{
	_exit(0);
}

static void
presence_end(struct replicator *r)
{
	struct presence *p = &r->presence;
	struct buf body = { 0 };

	if (p->lease == 0)
		_exit(0);
	rpc_stop(&p->claiming);
	query_lease(&body, p->lease);
	p->lease = 0;
	p->leasing.done = on_revoked;
	rpc_start(&p->leasing, "lease/revoke", &body, REVOKE_TIMEOUT);
}

void
replicator_shutdown(void *arg, const char *why)
{
	struct replicator *r = arg;

	if (why != NULL || !r->started)
		role_closed(arg, why);
	if (r->stopping)
		return;
	r->stopping = true;
	evtimer_del(&r->tick);
	chan_close(&r->verifier);
	presence_end(r);
}

void
presence_init(struct replicator *r)
{
	struct presence *p = &r->presence;

	while (p->run == 0)
		arc4random_buf(&p->run, sizeof(p->run));
	rpc_init(&p->leasing, r, on_granted, NULL);
	rpc_init(&p->claiming, r, on_claimed, NULL);
	rpc_init(&p->reporting, r, on_reported, NULL);
}
