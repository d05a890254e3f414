/*
 * Reading an entry, a page of uses or the snapshot. Pieces never change, so
 * they need not be read at the label's revision, which etcd may have compacted.
 * They can only vanish, when a snapshot replaces them.
 */
#include "aved/replicator/replicator.h"

#define PART_MAX (CHAN_PAYLOAD_MAX - 4)

static rpc_callback on_piece;

static void
deliver(struct task *t, const uint8_t *bytes, size_t len)
{
	struct buf b = { 0 };

	for (size_t at = 0; at < len; at += PART_MAX) {
		buf_u32(&b, t->serial);
		buf_put(&b, bytes + at, MINIMUM(len - at, PART_MAX));
		chan_send_buf(&t->r->verifier, LEDGER_PART, -1, &b);
	}
}

void
fetch_resume(struct task *t)
{
	size_t count = label_pieces(&t->label);
	struct transfer *s;

	if (!t->delivering)
		return;
	while ((s = &t->transfers[t->moved % WINDOW])->arrived &&
	    !chan_full(&t->r->verifier)) {
		deliver(t, s->bytes.data, s->bytes.len);
		task_signal(t, LEDGER_PROGRESS);
		buf_free(&s->bytes);
		s->arrived = false;
		t->moved++;
	}
	for (; t->started < MINIMUM(count, t->moved + WINDOW); t->started++) {
		struct txn txn = TXN(t->r, false);

		s = &t->transfers[t->started % WINDOW];
		s->number = t->started;
		txn_get(&txn, NAME_OF_PIECE(&t->label, s->number));
		task_call(t, &s->rpc, &txn, on_piece);
	}
	if (t->moved == count)
		task_end(t, LEDGER_DONE, "");
}

static void
on_piece(struct rpc *c, enum ledger_outcome outcome, const struct answer *a)
{
	struct transfer *s = (struct transfer *)c;
	struct task *t = c->arg;
	const struct pair *p;

	if (task_failed(c, outcome))
		return;
	p = answer_find(a, NAME_OF_PIECE(&t->label, s->number));
	if (p == NULL ||
	    p->value.len != label_piece_size(&t->label, s->number)) {
		t->broken = t->label.nonce;
		task_signal(t, LEDGER_RESTART);
		if (task_restart(t))
			fetch_start(t);
		return;
	}
	buf_put(&s->bytes, p->value.data, p->value.len);
	s->arrived = true;
	if (s->bytes.failed)
		task_end(t, LEDGER_DENIED, "the replicator is out of memory");
	else
		fetch_resume(t);
}

static void
note_state(struct task *t, const struct answer *a)
{
	const struct pair *head = answer_find(a, KEY_HEAD);
	const struct pair *snapshot = answer_find(a, KEY_SNAPSHOT);

	t->head.len = 0;
	if (head != NULL)
		head_set(&t->head, &head->value);
	t->snapshot =
	    snapshot != NULL ? snapshot_generation(&snapshot->value) : 0;
}

static const char *
label_name(struct name *n, const struct task *t)
{
	if (t->type == LEDGER_FETCH_SNAPSHOT)
		return KEY_SNAPSHOT;
	return name_format(n, "%s",
	    t->type == LEDGER_FETCH ? NAME_OF_ENTRY(t->label.generation) :
				      NAME_OF_PAGE(t->label.generation));
}

static void
on_label(struct rpc *c, enum ledger_outcome outcome, const struct answer *a)
{
	struct task *t = c->arg;
	bool numbered = t->type != LEDGER_FETCH_SNAPSHOT;
	const struct pair *p;
	struct name name;
	struct label l;

	if (task_failed(c, outcome))
		return;
	note_state(t, a);
	if ((p = answer_find(a, label_name(&name, t))) == NULL)
		task_end(t, LEDGER_ABSENT, "");
	else if (label_decode(&l, t->label.kind, &p->value) == -1 ||
	    (numbered && l.generation != t->label.generation))
		task_end(t, LEDGER_ABSENT, "what etcd has there is damaged");
	else if (l.nonce == 0) {
		deliver(t, l.bytes, l.size);
		task_end(t, LEDGER_DONE, "");
	} else if (l.nonce == t->broken)
		task_end(t, LEDGER_ABSENT, "etcd has lost a piece of it");
	else {
		t->label = l;
		t->delivering = true;
		fetch_resume(t);
	}
}

void
fetch_start(struct task *t)
{
	struct txn txn = TXN(t->r, true);
	struct name name;

	if (t->type != LEDGER_FETCH_SNAPSHOT)
		txn_get(&txn, label_name(&name, t));
	task_call(t, &t->rpc, &txn, on_label);
}
