/* Asking etcd, and judging what comes back against this node's own history. */
#include <stdio.h>

#include "aved/verifier/cluster/turn.h"

/* Long enough for etcd to elect a leader, and twice over still within 30 s. */
#define PATIENCE (8 * SECOND)
#define PATIENCE_MIN (200 * MILLISECOND)

static const struct {
	const char *name, *text;
} standings[STANDINGS] = {
	[STANDING_UNKNOWN] = { "unknown", "etcd has not answered yet" },
	[STANDING_FOLLOWING] = { "following", "this node follows the cluster" },
	[STANDING_BEHIND] = { "behind", "this node is catching up" },
	[STANDING_UNBORN] = { "no cluster",
	    "etcd has no cluster under this prefix; check \"cluster prefix\", "
	    "or "
	    "start one with \"cluster init\"" },
	[STANDING_LOST] = { "lost",
	    "etcd has lost the cluster, or \"cluster prefix\" has changed; run "
	    "\"cluster init\" on the node with the highest generation" },
	[STANDING_OTHER_KEY] = { "wrong master key",
	    "the cluster uses another master key; give this node that key, as "
	    "\"previous\" if the cluster has yet to switch to a new one" },
	[STANDING_FOREIGN] = { "another cluster",
	    "etcd has another cluster under this prefix; check \"cluster "
	    "prefix\", "
	    "or move to that one with \"cluster join\"" },
	[STANDING_APART] = { "own history",
	    "this node has a history of its own, or is very far behind; give "
	    "that up with \"cluster join\", or make it the cluster's with "
	    "\"cluster init replace\"" },
	[STANDING_AHEAD] = { "ahead",
	    "this node has changes that etcd lacks, as after "
	    "a rollback; run \"cluster init replace\" on the node with the "
	    "highest generation, or give them up with \"cluster join\"" },
	[STANDING_EDITED] = { "edited",
	    "what etcd has was edited, or is under a replaced master key; run "
	    "\"cluster init replace\" on the node with the highest "
	    "generation" },
	[STANDING_NEWER] = { "too old",
	    "the cluster has an entry that this aved cannot read; upgrade it" },
	[STANDING_STUCK] = { "stuck",
	    "this node cannot commit a change that the cluster has made, so it "
	    "serves nobody; the log says why" },
};

const char *
standing_name(enum standing s)
{
	return standings[s].name;
}

const char *
standing_text(enum standing s)
{
	return standings[s].text;
}

int
turn_refuse(struct job *j, enum standing s)
{
	j->turn->standing = s;
	if (s == STANDING_UNBORN || s == STANDING_LOST || s == STANDING_STUCK)
		j->ctl.err.code = ERROR_UNAVAILABLE;
	else
		j->ctl.err.code = ERROR_CONFLICT;
	return fail(&j->ctl.err, "%s; nothing was changed", standing_text(s));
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
turn_refuse_if_behind(struct job *j)
{
	struct liaison *l = j->turn->liaison;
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

static enum standing
standing_of(enum envelope_fault fault)
{
	if (fault == ENVELOPE_FORGED)
		return STANDING_EDITED;
	return fault == ENVELOPE_NEWER ? STANDING_NEWER : STANDING_OTHER_KEY;
}

int
turn_refuse_envelope(struct job *j, enum envelope_fault fault)
{
	return turn_refuse(j, standing_of(fault));
}

int
turn_call(struct job *j, uint32_t type, struct buf *fields,
    const struct buf *blob, struct answer *a)
{
	struct liaison *l = j->turn->liaison;
	int64_t began = clock_now(), patience = PATIENCE;

	/* Jobs that queued up in an outage have done their waiting. */
	if (l->outage != 0 && j->turn->deadline == 0)
		patience -= began - MAXIMUM(l->outage, j->turn->began);
	else if (j->turn->deadline != 0)
		patience = MINIMUM(patience, j->turn->deadline - began);
	exchange_call(&l->exchange, type, MAXIMUM(patience, PATIENCE_MIN),
	    fields, blob, a);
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
turn_accepts_key(const struct job *j, const struct position *at,
    const uint8_t *id)
{
	return !position_is_member(at) ||
	    memcmp(id, at->key, KEY_ID_LEN) == 0 ||
	    memcmp(id, TURN_KEYS(j)->list[0].id, KEY_ID_LEN) == 0;
}

static enum standing
judge_head(struct job *j, struct head head)
{
	const struct position *own = OWN_POSITION(j);
	struct position *found = &j->turn->found;
	enum envelope_fault fault;
	struct cursor contents;

	if (head.len == 0)
		return position_is_member(own) ? STANDING_LOST :
						 STANDING_UNBORN;
	fault = envelope_open(head.bytes, head.len, TURN_KEYS(j), ENVELOPE_HEAD,
	    found, &contents);
	/* It may yet follow as far as it can read. */
	if (fault != ENVELOPE_SOUND && fault != ENVELOPE_NEWER)
		return standing_of(fault);
	if (!position_is_member(own))
		return j->table->names.count + j->table->families.count == 0 ?
		    STANDING_BEHIND :
		    STANDING_APART;
	if (!position_same_cluster(own, found))
		return STANDING_FOREIGN;
	if (found->generation < own->generation)
		return position_is_local(own) ||
			store_contradicts(j->store, found) ?
		    STANDING_APART :
		    STANDING_AHEAD;
	if (!turn_accepts_key(j, own, found->key))
		return STANDING_EDITED;
	if (found->generation > own->generation)
		return STANDING_BEHIND;
	return position_equal(own, found) ? STANDING_FOLLOWING : STANDING_APART;
}

int
turn_look(struct job *j, uint32_t type, uint64_t generation, struct answer *a)
{
	struct turn *t = j->turn;
	struct buf fields = { 0 };

	if (type == LEDGER_FETCH)
		buf_u64(&fields, generation);
	if (turn_call(j, type, &fields, NULL, a) == -1)
		return -1;
	t->heard = clock_now();
	t->head = a->head;
	t->snapshot = a->snapshot;
	t->standing = judge_head(j, a->head);
	return 0;
}

int
turn_open_entry(struct job *j, struct buf *blob, struct position *at,
    struct cursor *contents)
{
	uint8_t hash[HISTORY_HASH_LEN];
	enum envelope_fault fault;
	struct position found;

	if (hash_digest(HASH_SHA256, blob->data, blob->len, hash) == -1)
		return fail(&j->ctl.err, "out of memory");
	fault = envelope_open(blob->data, blob->len, TURN_KEYS(j),
	    ENVELOPE_ENTRY, &found, contents);
	if (fault != ENVELOPE_SOUND)
		return turn_refuse_envelope(j, fault);
	if (!position_same_cluster(at, &found) ||
	    found.generation != at->generation + 1 ||
	    !turn_accepts_key(j, at, found.key))
		return turn_refuse(j, STANDING_EDITED);
	if (memcmp(found.hash, at->hash, sizeof(hash)) != 0)
		return turn_refuse(j, STANDING_APART);
	*at = found;
	memcpy(at->hash, hash, sizeof(hash));
	j->turn->bytes += blob->len;
	return 0;
}
