/* Making a change the cluster's next entry. */
#include "aved/verifier/cluster/items.h"
#include "aved/verifier/cluster/txn.h"

/* For learning an unanswered write's result. avectl hears within 30 s. */
#define DECIDING_TIME (19 * SECOND)
#define DECIDING_TIME_MIN (8 * SECOND)
/* A change that keeps losing its race gives up after both of these. */
#define RACING_TIME (25 * SECOND)
#define TRIES_MIN 5
/* For an etcd that answers at once, but never decides. */
#define ROUNDS_MAX 20

int
publish_try_again(struct job *j)
{
	struct cluster_txn *t = j->txn;

	if (!sync_is_fault(t->sync))
		t->sync = SYNC_BEHIND;
	if (t->tries >= TRIES_MIN && clock_now() - t->began > RACING_TIME)
		return fail_as(&j->ctl.err, BUSY,
		    "other nodes' changes kept coming first; nothing was "
		    "changed");
	j->retry = true;
	return fail(&j->ctl.err, "%s", sync_text(SYNC_BEHIND));
}

int
publish_prepare(struct job *j)
{
	struct cluster_txn *t = j->txn;
	struct answer a;

	if (!t->publishes)
		return 0;
	/* No entry has the number 0, so this reads only the head. */
	if (txn_fetch(j, LEDGER_FETCH, 0, &a) == -1)
		return fail(&j->ctl.err, "%s; nothing was changed",
		    j->ctl.err.text);
	buf_free(&a.blob);
	if (t->sync == SYNC_FOLLOWING) {
		envelope_begin(&t->entry);
		return txn_refuse_if_behind(j);
	}
	if (t->sync != SYNC_BEHIND)
		return txn_refuse(j, t->sync);
	return t->tries > 0 && sync_is_fault(t->shared->follow_state) ?
	    txn_refuse(j, t->shared->follow_state) :
	    publish_try_again(j);
}

void
publish_audit(struct job *j, struct audit *line)
{
	line->node = j->txn->shared->node;
	if (j->txn->publishes)
		item_audit(&j->txn->entry, line);
}

int
head_make(struct job *j, enum envelope_kind kind, const struct position *at,
    struct head *head)
{
	struct buf b = { 0 };
	int result;

	envelope_begin(&b);
	if ((result = envelope_seal(&b, TXN_KEYS(j), kind, at)) == 0)
		memcpy(head->bytes, b.data, head->len = (uint8_t)b.len);
	buf_free(&b);
	return result == -1 ? fail(&j->ctl.err, "out of memory") : 0;
}

/* An entry to append, with the heads before and after it. */
struct proposal {
	struct buf *blob;
	struct head old, head;
	struct position at;
};

static int
seal(struct job *j, struct proposal *p, const uint8_t *key)
{
	p->old = j->txn->head;
	p->at = *OWN_POSITION(j);
	p->at.generation++;
	memcpy(p->at.key, key, KEY_ID_LEN);
	if (envelope_seal(p->blob, TXN_KEYS(j), ENVELOPE_ENTRY, &p->at) == -1 ||
	    hash_digest(HASH_SHA256, p->blob->data, p->blob->len, p->at.hash) ==
		-1)
		return fail(&j->ctl.err, "out of memory");
	if (p->blob->len > LEDGER_BLOB_MAX)
		return fail_as(&j->ctl.err, LIMIT,
		    "the change is too large for the cluster");
	return head_make(j, ENVELOPE_HEAD, &p->at, &p->head);
}

static enum ledger_outcome
append(struct job *j, const struct proposal *p)
{
	struct buf fields = { 0 };
	struct answer a;

	buf_u64(&fields, p->at.generation);
	buf_head(&fields, &p->old);
	buf_head(&fields, &p->head);
	txn_request(j, LEDGER_APPEND, &fields, p->blob, &a);
	return a.outcome;
}

enum append_result {
	APPEND_UNDECIDED,
	APPEND_WON,
	APPEND_LOST /* another authentic entry holds its generation */
};

/* A snapshot has taken the entry's place, and knows its hash. */
static enum append_result
ask_snapshot(struct job *j, const struct proposal *p)
{
	const struct table none = { .seed = 0 };
	enum append_result result = APPEND_UNDECIDED;
	struct cursor contents;
	struct position at;
	struct answer a;
	struct item item;

	if (txn_fetch(j, LEDGER_FETCH_SNAPSHOT, 0, &a) == -1 ||
	    envelope_open(a.blob.data, a.blob.len, TXN_KEYS(j),
		ENVELOPE_SNAPSHOT, &at, &contents) != ENVELOPE_SOUND ||
	    !position_same_cluster(&at, &p->at) ||
	    !txn_accepts_key(j, OWN_POSITION(j), at.key))
		contents.left = 0;
	while (result == APPEND_UNDECIDED && contents.left > 0) {
		if (item_take(&contents, &none, &item) == -1)
			contents.left = 0;
		else if (item.type == ITEM_HASH &&
		    item.number == p->at.generation)
			result = memcmp(item.bytes, p->at.hash,
				     HISTORY_HASH_LEN) == 0 ?
			    APPEND_WON :
			    APPEND_LOST;
		record_free(&item.record);
	}
	buf_free(&a.blob);
	return result;
}

static enum append_result
find_result(struct job *j, const struct proposal *p)
{
	struct position at = *OWN_POSITION(j);
	enum append_result result = APPEND_UNDECIDED;
	struct cursor contents;
	struct answer a;

	if (txn_fetch(j, LEDGER_FETCH, p->at.generation, &a) == -1)
		return APPEND_UNDECIDED;
	if (a.outcome == LEDGER_DONE &&
	    txn_open_entry(j, &a.blob, &at, &contents) == 0)
		result = position_equal(&at, &p->at) ? APPEND_WON : APPEND_LOST;
	else if (a.outcome != LEDGER_DONE && a.snapshot >= p->at.generation)
		result = ask_snapshot(j, p);
	buf_free(&a.blob);
	return result;
}

/*
 * A write that was not answered may land at any time. So an empty entry is put
 * up against it, until one of the two, or a third, holds the generation.
 */
static enum append_result
decide(struct job *j, const struct proposal *p, enum ledger_outcome outcome)
{
	struct buf blob = { 0 };
	struct proposal empty = { .blob = &blob };
	enum append_result result = APPEND_UNDECIDED;
	bool sealed;

	envelope_begin(&blob);
	sealed = seal(j, &empty, j->txn->found.key) == 0;
	for (int round = 0; sealed && result == APPEND_UNDECIDED &&
	     round < ROUNDS_MAX && clock_now() < j->txn->deadline;
	     round++) {
		if (round > 0 || outcome != LEDGER_OVERTAKEN)
			append(j, &empty);
		result = find_result(j, p);
	}
	buf_free(&blob);
	return result;
}

static int
propose(struct job *j, struct proposal *p)
{
	struct cluster_txn *t = j->txn;
	int64_t began = clock_now();
	enum ledger_outcome outcome = append(j, p);
	struct error refusal = j->ctl.err;
	enum append_result result;

	if (outcome == LEDGER_DONE)
		return 0;
	t->deadline =
	    MAXIMUM(began + DECIDING_TIME, clock_now() + DECIDING_TIME_MIN);
	if ((result = decide(j, p, outcome)) == APPEND_WON)
		return 0;
	if (result == APPEND_UNDECIDED)
		return fail_as(&j->ctl.err, UNKNOWN,
		    "%s; the change was sent, and may yet take "
		    "effect; \"audit\" shows whether it has, once etcd is back",
		    outcome == LEDGER_OVERTAKEN ?
			"etcd does not say which change came first" :
			refusal.text);
	if (outcome == LEDGER_DENIED)
		return fail_as(&j->ctl.err, UNAVAILABLE,
		    "%s; nothing was changed", refusal.text);
	return publish_try_again(j);
}

int
publish(struct job *j)
{
	struct cluster_txn *t = j->txn;
	struct proposal p = { .blob = &t->entry };

	if (!t->publishes)
		return 0;
	item_version(&t->entry, j->version);
	for (size_t i = 0; i < j->nchanges; i++) {
		const struct change *c = &j->changes[i];

		item_record(&t->entry, c->old != NULL ? &c->old->record : NULL,
		    c->newer != NULL ? &c->newer->record : NULL, c->kept);
	}
	if (seal(j, &p, t->rekeys ? TXN_KEYS(j)->list[0].id : t->found.key) ==
		-1 ||
	    store_move(j->store, &p.at, &j->ctl.err) == -1 ||
	    propose(j, &p) == -1)
		return -1;
	t->agreed = true;
	t->sync = SYNC_FOLLOWING;
	t->fetched_at = clock_now();
	t->head = p.head;
	t->found = p.at;
	t->bytes = t->entry.len;
	return 0;
}

/* A change that the cluster has is a success, even if our commit failed. */
void
publish_finish(struct job *j)
{
	struct cluster_txn *t = j->txn;

	t->lineage = *store_lineage(j->store);
	if (t->publishes)
		buf_free(&t->entry);
	if (j->ctl.failed && t->agreed && !sync_is_fault(t->sync))
		t->sync = SYNC_STUCK;
	if (j->run == follow)
		t->shared->follow_state = t->sync;
	else if (j->ctl.failed && t->agreed) {
		j->ctl.failed = false;
		ctl_warn(&j->ctl,
		    "the cluster has the change, but this node cannot "
		    "commit it, and serves nobody until it can");
	}
}
