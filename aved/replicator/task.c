/* A task is a running request of the verifier's, for fetch.c or write.c. */
#include "aved/replicator/replicator.h"

#define RESTARTS_MAX 4

void
task_init(struct task *t, struct replicator *r)
{
	t->r = r;
	rpc_init(&t->rpc, r, NULL, t);
	for (size_t i = 0; i < WINDOW; i++)
		rpc_init(&t->transfers[i].rpc, r, NULL, t);
}

void
task_call(struct task *t, struct rpc *c, struct txn *txn, rpc_callback *done)
{
	c->done = done;
	rpc_txn(c, txn, t->timeout);
}

void
task_signal(struct task *t, uint32_t type)
{
	struct buf b = { 0 };

	buf_u32(&b, t->serial);
	chan_send_buf(&t->r->verifier, type, -1, &b);
}

static void
halt(struct task *t)
{
	rpc_stop(&t->rpc);
	for (size_t i = 0; i < WINDOW; i++) {
		rpc_stop(&t->transfers[i].rpc);
		buf_free(&t->transfers[i].bytes);
		t->transfers[i].arrived = false;
	}
	t->started = t->moved = 0;
	t->delivering = false;
}

bool
task_restart(struct task *t)
{
	halt(t);
	if (t->restarts++ < RESTARTS_MAX)
		return true;
	task_end(t, LEDGER_SILENT, "etcd keeps losing the pieces");
	return false;
}

void
task_end(struct task *t, enum ledger_outcome outcome, const char *why)
{
	struct buf b = { 0 };

	notify_changes(t->r, false);
	buf_u32(&b, t->serial);
	buf_u8(&b, outcome);
	head_put(&b, &t->head);
	buf_u64(&b, t->snapshot);
	buf_str(&b, why);
	chan_send_buf(&t->r->verifier, LEDGER_RESULT, -1, &b);

	halt(t);
	blob_free(t->blob);
	t->blob = NULL;
	t->serial = 0;
	t->head.len = 0;
	t->snapshot = t->broken = 0;
	t->restarts = 0;
}

bool
task_failed(struct rpc *c, enum ledger_outcome outcome)
{
	if (outcome != LEDGER_DONE)
		task_end(c->arg, outcome, c->why);
	return outcome != LEDGER_DONE;
}
