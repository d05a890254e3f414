/* Asking etcd, and judging what comes back against this node's own history. */
#include <stdio.h>

#include "aved/verifier/cluster/txn.h"

/* Long enough for etcd to elect a leader, and twice over still within 30 s. */
#define REQUEST_TIMEOUT (8 * SECOND)
#define REQUEST_TIMEOUT_MIN (200 * MILLISECOND)

static const struct {
	const char *name, *text;
} states[SYNC_STATES] = {
	[SYNC_UNKNOWN] = { "unknown", "etcd has not answered yet" },
	[SYNC_FOLLOWING] = { "following", "this node follows the cluster" },
	[SYNC_BEHIND] = { "behind", "this node is catching up" },
	[SYNC_NO_CLUSTER] = { "no cluster",
	    "etcd has no cluster under this prefix; check \"cluster prefix\", "
	    "or start one with \"cluster init\"" },
	[SYNC_LOST] = { "lost",
	    "etcd has lost the cluster, or \"cluster prefix\" has changed; run "
	    "\"cluster init\" on the node with the highest generation" },
	[SYNC_OTHER_KEY] = { "wrong master key",
	    "the cluster uses another master key; give this node that key, as "
	    "\"previous\" if the cluster has yet to switch to a new one" },
	[SYNC_OTHER_CLUSTER] = { "another cluster",
	    "etcd has another cluster under this prefix; check \"cluster "
	    "prefix\", or move to that one with \"cluster join\"" },
	[SYNC_DIVERGED] = { "own history",
	    "this node has a history of its own; make it the cluster's with "
	    "\"cluster init replace\", or give it up with \"cluster join\", "
	    "which is the one for a node that is only very far behind" },
	[SYNC_AHEAD] = { "ahead",
	    "this node has changes that etcd lacks, as after "
	    "a rollback; run \"cluster init replace\" on the node with the "
	    "highest generation, or give them up with \"cluster join\"" },
	[SYNC_EDITED] = { "edited",
	    "what etcd has was edited, or is under a replaced master key; run "
	    "\"cluster init replace\" on the node with the highest "
	    "generation" },
	[SYNC_TOO_OLD] = { "too old",
	    "the cluster has an entry that this aved cannot read; upgrade it" },
	[SYNC_STUCK] = { "stuck",
	    "this node cannot commit a change that the cluster has made, so it "
	    "serves nobody; the log says why" },
};

bool
sync_is_fault(enum sync_state s)
{
	return s != SYNC_UNKNOWN && s != SYNC_FOLLOWING && s != SYNC_BEHIND;
}

const char *
sync_name(enum sync_state s)
{
	return states[s].name;
}

const char *
sync_text(enum sync_state s)
{
	return states[s].text;
}

int
txn_refuse(struct job *j, enum sync_state s)
{
	j->txn->sync = s;
	if (s == SYNC_NO_CLUSTER || s == SYNC_LOST || s == SYNC_STUCK)
		j->ctl.err.code = ERROR_UNAVAILABLE;
	else
		j->ctl.err.code = ERROR_CONFLICT;
	return fail(&j->ctl.err, "%s; nothing was changed", sync_text(s));
}

const char *
node_ahead_text(const struct node_ahead *n, char text[ADVICE_SIZE])
{
	snprintf(text, ADVICE_SIZE,
	    "this node is behind the node %s, which has changes up to "
	    "generation %llu that etcd has lost; run \"cluster init replace\" "
	    "on %s, or \"cluster forget %s\" here if it is gone for good",
	    n->name, (unsigned long long)n->generation, n->name, n->name);
	return text;
}

/* Reports come before the result of a fetch, so this is as new as the head. */
int
txn_refuse_if_behind(struct job *j)
{
	struct cluster_shared *l = j->txn->shared;
	struct node_ahead ahead;
	char text[ADVICE_SIZE];

	pthread_mutex_lock(&l->exchange.lock);
	ahead = l->ahead;
	pthread_mutex_unlock(&l->exchange.lock);
	if (ahead.generation == 0)
		return 0;
	return fail_as(&j->ctl.err, CONFLICT, "%s; nothing was changed",
	    node_ahead_text(&ahead, text));
}

enum sync_state
sync_of_envelope(enum envelope_fault fault)
{
	if (fault == ENVELOPE_FORGED)
		return SYNC_EDITED;
	return fault == ENVELOPE_NEWER ? SYNC_TOO_OLD : SYNC_OTHER_KEY;
}

int
txn_request(struct job *j, uint32_t type, struct buf *fields,
    const struct buf *blob, struct answer *a)
{
	struct cluster_shared *l = j->txn->shared;
	int64_t began = clock_now(), timeout = REQUEST_TIMEOUT;

	/* In an outage, time in the queue counts towards the timeout. */
	if (l->outage != 0 && j->txn->deadline == 0)
		timeout -= began - MAXIMUM(l->outage, j->txn->began);
	else if (j->txn->deadline != 0)
		timeout = MINIMUM(timeout, j->txn->deadline - began);
	exchange_request(&l->exchange, type,
	    MAXIMUM(timeout, REQUEST_TIMEOUT_MIN), fields, blob, a);
	if (a->outcome != LEDGER_SILENT)
		l->outage = 0;
	else if (l->outage == 0)
		l->outage = began;
	if (a->outcome != LEDGER_SILENT && a->outcome != LEDGER_DENIED)
		return 0;
	buf_free(&a->blob);
	return fail_as(&j->ctl.err, UNAVAILABLE, "etcd %s: %s",
	    a->outcome == LEDGER_SILENT ? "is out of reach" : "refuses",
	    a->text);
}

bool
txn_accepts_key(const struct job *j, const struct position *at,
    const uint8_t *id)
{
	return !position_is_member(at) ||
	    memcmp(id, at->key, KEY_ID_LEN) == 0 ||
	    memcmp(id, TXN_KEYS(j)->list[0].id, KEY_ID_LEN) == 0;
}

/*
 * For a node with a higher generation than etcd's: true if it changed its keys
 * alone, or etcd has a change that it lacks. "cluster init" makes a generation
 * and a snapshot but no change, so a head at a snapshot does not count.
 */
static bool
has_diverged(struct job *j)
{
	const struct cluster_txn *t = j->txn;

	return position_is_local(OWN_POSITION(j)) ||
	    (t->found.generation > t->snapshot &&
		store_contradicts(j->store, &t->found));
}

static enum sync_state
judge_head(struct job *j, struct head head)
{
	const struct position *own = OWN_POSITION(j);
	struct position *found = &j->txn->found;
	enum envelope_fault fault;
	struct cursor contents;

	if (head.len == 0)
		return position_is_member(own) ? SYNC_LOST : SYNC_NO_CLUSTER;
	fault = envelope_open(head.bytes, head.len, TXN_KEYS(j), ENVELOPE_HEAD,
	    found, &contents);
	/* With a newer format, the node still follows as far as it can read. */
	if (fault != ENVELOPE_SOUND && fault != ENVELOPE_NEWER)
		return sync_of_envelope(fault);
	if (!position_is_member(own))
		return j->table->names.count + j->table->families.count == 0 ?
		    SYNC_BEHIND :
		    SYNC_DIVERGED;
	if (!position_same_cluster(own, found))
		return SYNC_OTHER_CLUSTER;
	if (found->generation < own->generation)
		return has_diverged(j) ? SYNC_DIVERGED : SYNC_AHEAD;
	if (!txn_accepts_key(j, own, found->key))
		return SYNC_EDITED;
	if (found->generation > own->generation)
		return SYNC_BEHIND;
	return position_equal(own, found) ? SYNC_FOLLOWING : SYNC_DIVERGED;
}

int
txn_fetch(struct job *j, uint32_t type, uint64_t generation, struct answer *a)
{
	struct cluster_txn *t = j->txn;
	struct buf fields = { 0 };

	if (type != LEDGER_FETCH_SNAPSHOT)
		buf_u64(&fields, generation);
	if (txn_request(j, type, &fields, NULL, a) == -1)
		return -1;
	t->fetched_at = clock_now();
	t->head = a->head;
	t->snapshot = a->snapshot;
	t->sync = judge_head(j, a->head);
	return 0;
}

int
txn_open_entry(struct job *j, struct buf *blob, struct position *at,
    struct cursor *contents)
{
	uint8_t hash[HISTORY_HASH_LEN];
	enum envelope_fault fault;
	struct position found;

	if (hash_digest(HASH_SHA256, blob->data, blob->len, hash) == -1)
		return fail(&j->ctl.err, "out of memory");
	fault = envelope_open(blob->data, blob->len, TXN_KEYS(j),
	    ENVELOPE_ENTRY, &found, contents);
	if (fault != ENVELOPE_SOUND)
		return txn_refuse(j, sync_of_envelope(fault));
	if (!position_same_cluster(at, &found) ||
	    found.generation != at->generation + 1 ||
	    !txn_accepts_key(j, at, found.key))
		return txn_refuse(j, SYNC_EDITED);
	if (memcmp(found.hash, at->hash, sizeof(hash)) != 0)
		return txn_refuse(j, SYNC_DIVERGED);
	*at = found;
	memcpy(at->hash, hash, sizeof(hash));
	j->txn->bytes += blob->len;
	return 0;
}
