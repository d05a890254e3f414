/*
 * Writing an entry or a snapshot. A small entry is one transaction. Anything
 * else takes an upload marker, then pieces, then a commit. Pieces and commit
 * require that same marker, and the commit removes it, so a delayed attempt
 * does nothing.
 */
#include "aved/replicator/replicator.h"

static void begin_upload(struct task *);
static rpc_callback on_piece;

/* Returns a transaction that tests what the request depends on. */
static struct txn
guarded(const struct task *t, bool reads_state)
{
	struct txn txn = TXN(t->r, reads_state);

	if (t->type == LEDGER_PUT_SNAPSHOT)
		txn_if_modified(&txn, NAME_OF_ENTRY(t->label.generation),
		    t->entry);
	else if (t->type == LEDGER_APPEND && t->old.len > 0)
		txn_if_value(&txn, KEY_HEAD, t->old.bytes, t->old.len);
	else if (!t->replace)
		txn_if_created(&txn, KEY_HEAD, 0);
	if (t->marker != 0)
		txn_if_created(&txn, NAME_OF_MARKER(&t->label), t->marker);
	return txn;
}

/* The first name in a folder after all the blobs of that kind up to ours. */
#define AFTER(folder, kind, t)             \
	NAME("%s%c%016llx~", folder, kind, \
	    (unsigned long long)(t)->label.generation)

/* Removes superseded blobs, and their markers so that none can commit. */
static void
remove_covered(struct txn *txn, const struct task *t)
{
	const char *ours = NAME_OF_BLOB(&t->label);

	txn_remove_range(txn, KEY_ENTRY,
	    NAME("%s~", NAME_OF_ENTRY(t->label.generation)));
	txn_remove_range(txn, KEY_UPLOAD "e", AFTER(KEY_UPLOAD, BLOB_ENTRY, t));
	txn_remove_range(txn, KEY_PIECE "e", AFTER(KEY_PIECE, BLOB_ENTRY, t));
	txn_remove_range(txn, KEY_UPLOAD "s",
	    AFTER(KEY_UPLOAD, BLOB_SNAPSHOT, t));
	txn_remove_range(txn, KEY_PIECE "s", NAME(KEY_PIECE "%s", ours));
	txn_remove_range(txn, NAME(KEY_PIECE "%s~", ours),
	    AFTER(KEY_PIECE, BLOB_SNAPSHOT, t));
}

static void
remove_all(struct txn *txn, const struct task *t)
{
	const char *ours = NAME_OF_BLOB(&t->label);

	txn_remove_folder(txn, KEY_ENTRY);
	txn_remove_folder(txn, KEY_UPLOAD);
	txn_remove_folder(txn, KEY_USES);
	txn_remove(txn, KEY_TIP);
	txn_remove_range(txn, KEY_PIECE, NAME(KEY_PIECE "%s", ours));
	txn_remove_range(txn, NAME(KEY_PIECE "%s~", ours), KEY_PIECE "~");
}

static bool
is_our_snapshot(const struct task *t, const struct answer *a)
{
	const struct pair *p = answer_find(a, KEY_SNAPSHOT);
	struct label l;

	return t->label.kind == BLOB_SNAPSHOT && p != NULL &&
	    label_decode(&l, BLOB_SNAPSHOT, &p->value) == 0 &&
	    l.nonce == t->label.nonce;
}

static void
on_checked(struct rpc *c, enum ledger_outcome outcome, const struct answer *a)
{
	struct task *t = c->arg;
	struct head head = { 0 };
	const struct pair *p;

	if (outcome != LEDGER_DONE) {
		task_end(t, LEDGER_SILENT, t->refusal);
		return;
	}
	if ((p = answer_find(a, KEY_HEAD)) != NULL)
		head_set(&head, &p->value);
	if (is_our_snapshot(t, a))
		task_end(t, LEDGER_DONE, "");
	else if (t->type == LEDGER_APPEND && !head_equal(&head, &t->old))
		task_end(t, LEDGER_OVERTAKEN, "");
	else
		task_end(t, LEDGER_DENIED, t->refusal);
}

/* Only LEDGER_INIT with "replace" has no comparison to stop a repeat. */
static void
on_commit(struct rpc *c, enum ledger_outcome outcome, const struct answer *a)
{
	struct task *t = c->arg;

	if (outcome == LEDGER_DENIED && c->maybe_applied)
		task_end(t, LEDGER_SILENT, c->why);
	else if (c->refusal == ANSWER_FULL) {
		/* etcd applies the write that fills it, yet reports failure. */
		strlcpy(t->refusal, c->why, sizeof(t->refusal));
		task_call(t, c, &TXN(t->r, true), on_checked);
	} else if (outcome != LEDGER_DONE)
		task_end(t, outcome, c->why);
	else if (a->succeeded || is_our_snapshot(t, a))
		task_end(t, LEDGER_DONE, "");
	else if (t->marker == 0 || (c->maybe_applied && t->replace) ||
	    answer_find(a, NAME_OF_MARKER(&t->label)) != NULL)
		task_end(t, LEDGER_OVERTAKEN, "");
	else if (task_restart(t))
		begin_upload(t);
}

static void
put_label(struct txn *txn, const char *name, const struct label *l)
{
	struct buf value = { 0 };

	label_encode(&value, l);
	txn_put(txn, name, value.data, value.len, 0);
	txn->steps.failed |= value.failed;
	buf_free(&value);
}

static void
commit(struct task *t)
{
	const struct label *l = &t->label;
	struct txn txn = guarded(t, true);

	if (t->type == LEDGER_INIT)
		remove_all(&txn, t);
	else if (t->type == LEDGER_PUT_SNAPSHOT)
		remove_covered(&txn, t);
	else if (t->marker != 0)
		txn_remove(&txn, NAME_OF_MARKER(l));
	put_label(&txn,
	    l->kind == BLOB_ENTRY ? NAME_OF_ENTRY(l->generation) : KEY_SNAPSHOT,
	    l);
	if (t->type != LEDGER_PUT_SNAPSHOT)
		txn_put(&txn, KEY_HEAD, l->head.bytes, l->head.len, 0);
	task_call(t, &t->rpc, &txn, on_commit);
}

static void
send_pieces(struct task *t)
{
	for (size_t i = 0; i < WINDOW && t->started < t->blob->count; i++) {
		const struct buf *piece = &t->blob->pieces[t->started];
		struct txn txn;

		if (t->transfers[i].rpc.running)
			continue;
		txn = guarded(t, false);
		txn_put(&txn, NAME_OF_PIECE(&t->label, t->started), piece->data,
		    piece->len, 0);
		task_call(t, &t->transfers[i].rpc, &txn, on_piece);
		t->started++;
	}
	if (t->moved == t->blob->count)
		commit(t);
}

/* If a comparison fails, restarting the upload shows which one. */
static void
on_piece(struct rpc *c, enum ledger_outcome outcome, const struct answer *a)
{
	struct task *t = c->arg;

	if (task_failed(c, outcome))
		return;
	if (a->succeeded) {
		t->moved++;
		task_signal(t, LEDGER_PROGRESS);
		send_pieces(t);
	} else if (task_restart(t))
		begin_upload(t);
}

static void
on_marker(struct rpc *c, enum ledger_outcome outcome, const struct answer *a)
{
	struct task *t = c->arg;
	const struct pair *p;

	if (task_failed(c, outcome))
		return;
	if ((p = answer_find(a, NAME_OF_MARKER(&t->label))) == NULL) {
		task_end(t, LEDGER_OVERTAKEN, "");
		return;
	}
	t->marker = p->created;
	task_signal(t, LEDGER_PROGRESS);
	send_pieces(t);
}

static void
begin_upload(struct task *t)
{
	struct txn txn;
	uint8_t run[8];

	t->marker = 0;
	do
		arc4random_buf(&t->label.nonce, sizeof(t->label.nonce));
	while (t->label.nonce == 0);
	txn = guarded(t, true);
	/* A marker that landed after the commit would have the pieces swept. */
	txn_if_created(&txn, NAME_OF_PIECE(&t->label, 0), 0);
	store_le(run, sizeof(run), t->r->presence.run);
	txn_put(&txn, NAME_OF_MARKER(&t->label), run, sizeof(run), 0);
	task_call(t, &t->rpc, &txn, on_marker);
}

static void
on_entry(struct rpc *c, enum ledger_outcome outcome, const struct answer *a)
{
	struct task *t = c->arg;
	const struct pair *p;
	struct label l;

	if (task_failed(c, outcome))
		return;
	p = answer_find(a, NAME_OF_ENTRY(t->label.generation));
	if (p == NULL || label_decode(&l, BLOB_ENTRY, &p->value) == -1 ||
	    !head_equal(&l.head, &t->label.head)) {
		task_end(t, LEDGER_OVERTAKEN, "");
		return;
	}
	t->entry = p->modified;
	begin_upload(t);
}

void
write_start(struct task *t)
{
	struct txn txn = TXN(t->r, false);

	t->marker = 0;
	t->label.size = (uint32_t)t->blob->size;
	if (t->type == LEDGER_PUT_SNAPSHOT) {
		txn_get(&txn, NAME_OF_ENTRY(t->label.generation));
		task_call(t, &t->rpc, &txn, on_entry);
	} else if (t->type == LEDGER_APPEND && t->blob->count <= 1) {
		if (t->blob->count == 1)
			t->label.bytes = t->blob->pieces->data;
		commit(t);
	} else
		begin_upload(t);
}

static void
on_decided(struct rpc *c, enum ledger_outcome outcome, const struct answer *a)
{
	if (!task_failed(c, outcome))
		task_end(c->arg, a->succeeded ? LEDGER_DONE : LEDGER_OVERTAKEN,
		    "");
}

void
page_start(struct task *t)
{
	struct txn txn = TXN(t->r, true);
	struct label *l = &t->label;

	if (t->blob->count != 1) {
		task_end(t, LEDGER_DENIED, "a page must be one piece");
		return;
	}
	l->size = (uint32_t)t->blob->size;
	l->bytes = t->blob->pieces->data;
	if (t->old.len > 0)
		txn_if_value(&txn, KEY_TIP, t->old.bytes, t->old.len);
	else
		txn_if_created(&txn, KEY_TIP, 0);
	txn_remove_range(&txn, NAME("%s~", NAME_OF_PAGE(l->generation)),
	    KEY_USES "~");
	put_label(&txn, NAME_OF_PAGE(l->generation), l);
	txn_put(&txn, KEY_TIP, l->head.bytes, l->head.len, 0);
	task_call(t, &t->rpc, &txn, on_decided);
}

void
forget_start(struct task *t, const char *node)
{
	struct txn txn = TXN(t->r, true);

	txn_if_created(&txn, NAME(KEY_LIVE "%s", node), 0);
	txn_remove(&txn, NAME(KEY_REPORT "%s", node));
	task_call(t, &t->rpc, &txn, on_decided);
}
