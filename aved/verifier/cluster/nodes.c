/* The known nodes: their reports, and which changes each has confirmed. */
#include "aved/verifier/cluster/items.h"
#include "aved/verifier/cluster/state.h"

#define DUPLICATE_TIME (60 * SECOND)
/* A rollback of etcd changes a node's run ID twice: to an old one, and back. */
#define SWAPS_OF_ROLLBACK 2
#define SWAP_MEMORY (10 * SECOND)

static struct node *
find(struct cluster *c, const char *name)
{
	for (size_t i = 0; i < c->nnodes; i++)
		if (strcmp(c->nodes[i].name, name) == 0)
			return &c->nodes[i];
	return NULL;
}

/* They are kept in order of name. */
struct node *
node_get(struct cluster *c, const char *name)
{
	struct node *n = find(c, name);

	if (n != NULL)
		return n;
	if (c->nnodes == LEDGER_NODES_MAX) {
		if (ratelimit_take(&c->log_limit))
			log_error("cluster: more than %d nodes, so %s is "
				  "ignored; "
				  "forget those that are gone",
			    LEDGER_NODES_MAX, name);
		return NULL;
	}
	for (n = &c->nodes[c->nnodes++];
	     n > c->nodes && strcmp(n[-1].name, name) > 0; n--)
		n[0] = n[-1];
	*n = (struct node){ .live = false };
	strlcpy(n->name, name, sizeof(n->name));
	c->roster_changed = true;
	return n;
}

bool
node_is_self(const struct cluster *c, const struct node *n)
{
	return strcmp(n->name, c->shared.node) == 0;
}

void
nodes_find_old(const struct cluster *c, struct job *j)
{
	for (const struct node *n = c->nodes;
	     n < c->nodes + c->nnodes && !j->old_node.certain; n++) {
		if (node_is_self(c, n) ||
		    (n->reported && n->report.format >= ITEMS_FORMAT))
			continue;
		strlcpy(j->old_node.name, n->name, sizeof(j->old_node.name));
		j->old_node.certain = n->reported;
	}
}

/* Forgets a node, unless etcd lists it, which means that it has come back. */
static void
drop(struct cluster *c, struct node *n)
{
	if (n == NULL || node_is_self(c, n) || n->live || n->listed)
		return;
	memmove(n, n + 1, (size_t)(c->nodes + --c->nnodes - n) * sizeof(*n));
	c->roster_changed = true;
}

void
nodes_update_roster(struct cluster *c, struct cursor roster_changes)
{
	while (roster_changes.left > 0) {
		int word = get_u8(&roster_changes);

		if (word == ROSTER_KNOWN)
			node_get(c, get_str(&roster_changes, NODE_NAME_SIZE));
		else if (word == ROSTER_FORGOTTEN)
			drop(c,
			    find(c, get_str(&roster_changes, NODE_NAME_SIZE)));
		for (size_t i = c->nnodes; word == ROSTER_CLEARED && i-- > 0;)
			drop(c, &c->nodes[i]);
	}
}

/* Confirms a position in our history, unless its master key was replaced. */
static void
check(const struct cluster *c, struct node *n, const struct position *at)
{
	const struct position *own = &c->lineage.at;

	if (position_is_member(at) &&
	    position_equal(at, &c->recent[at->generation % RECENT_HASHES]) &&
	    (memcmp(at->key, own->key, KEY_ID_LEN) == 0 ||
		memcmp(at->key, c->own.newest, KEY_ID_LEN) == 0))
		n->confirmed = MAXIMUM(n->confirmed, at->generation);
}

/* True if the report's node has entries that etcd has since lost. */
static bool
has_lost_changes(const struct cluster *c, const struct report *r)
{
	if (!position_is_member(&r->at) || position_is_local(&r->at))
		return false;
	/* After a restart, a node reports before it has asked etcd. */
	if (r->sync == SYNC_UNKNOWN)
		return r->at.generation > c->found.generation;
	return r->sync == SYNC_AHEAD || r->sync == SYNC_LOST ||
	    r->sync == SYNC_EDITED;
}

/* A node counts, live or not, until its report is removed from etcd. */
static bool
is_ahead(const struct cluster *c, const struct node *n)
{
	const struct position *own = &c->lineage.at, *at = &n->report.at;

	if (!n->reported || !n->listed || node_is_self(c, n) ||
	    !has_lost_changes(c, &n->report))
		return false;
	return !position_is_member(own) ||
	    (position_same_cluster(own, at) &&
		at->generation > own->generation);
}

bool
node_is_ahead(struct cluster *c, const char *name)
{
	const struct node *n = find(c, name);

	return n != NULL && is_ahead(c, n);
}

/* Finds the node that is furthest ahead, and tells the store's thread. */
static void
find_ahead(struct cluster *c)
{
	struct cluster_shared *l = &c->shared;
	struct node_ahead ahead = { "", 0 };

	for (const struct node *n = c->nodes; n < c->nodes + c->nnodes; n++)
		if (is_ahead(c, n) &&
		    n->report.at.generation > ahead.generation) {
			strlcpy(ahead.name, n->name, sizeof(ahead.name));
			ahead.generation = n->report.at.generation;
		}
	pthread_mutex_lock(&l->exchange.lock);
	l->ahead = ahead;
	pthread_mutex_unlock(&l->exchange.lock);
}

/* A busy node's newest report may always be ahead of us, so one is kept. */
void
nodes_check(struct cluster *c)
{
	for (struct node *n = c->nodes; n < c->nodes + c->nnodes; n++) {
		if (!n->reported)
			continue;
		check(c, n, &n->unchecked);
		check(c, n, &n->report.at);
		if (n->unchecked.generation <= c->lineage.at.generation)
			n->unchecked = n->report.at;
	}
	find_ahead(c);
}

bool
node_confirms(const struct node *n, uint64_t generation)
{
	return n->confirmed >= generation && n->duplicate_until < clock_now();
}

static bool
decode(const struct cluster *c, const char *name, struct cursor sealed,
    struct report *r)
{
	uint8_t bytes[LEDGER_REPORT_MAX];
	enum envelope_fault fault;
	struct cursor in;

	if (sealed.left > sizeof(bytes))
		return false;
	memcpy(bytes, sealed.p, sealed.left);
	fault = envelope_open(bytes, sealed.left, c->shared.keys,
	    ENVELOPE_REPORT, &r->at, &in);
	/* A later format only adds fields. */
	if ((fault != ENVELOPE_SOUND && fault != ENVELOPE_NEWER) ||
	    strcmp(get_str(&in, NODE_NAME_SIZE), name) != 0)
		return false;
	get_copy(&in, r->store, sizeof(r->store));
	get_copy(&in, r->run, sizeof(r->run));
	get_copy(&in, r->newest, sizeof(r->newest));
	r->format = get_u8(&in);
	r->sync = get_u8(&in);
	r->number = get_u64(&in);
	r->time = (int64_t)get_u64(&in);
	strlcpy(r->digest, get_str(&in, DIGEST_TEXT_SIZE), sizeof(r->digest));
	/* Earlier releases end here. */
	r->priority = in.left > 0 ? get_u64(&in) : 0;
	if (r->sync >= SYNC_STATES)
		r->sync = SYNC_UNKNOWN;
	return !in.failed;
}

void
report_send(struct cluster *c)
{
	const struct envelope_keys *keys = c->shared.keys;
	struct report *r = &c->own;
	struct buf b = { 0 };

	r->at = c->lineage.at;
	if (envelope_key(keys, r->at.key) == NULL)
		memcpy(r->at.key, r->newest, KEY_ID_LEN);
	memcpy(r->store, c->lineage.store, sizeof(r->store));
	r->sync = cluster_sync_state(c);
	r->time = time(NULL);
	strlcpy(r->digest, c->verifier->table.revision.text, sizeof(r->digest));
	envelope_begin(&b);
	buf_str(&b, c->shared.node);
	buf_put(&b, r->store, sizeof(r->store));
	buf_put(&b, r->run, sizeof(r->run));
	buf_put(&b, r->newest, sizeof(r->newest));
	buf_u8(&b, r->format);
	buf_u8(&b, r->sync);
	buf_u64(&b, ++r->number);
	buf_u64(&b, r->time);
	buf_str(&b, r->digest);
	buf_u64(&b, r->priority);
	b.failed |= envelope_seal(&b, keys, ENVELOPE_REPORT, &r->at) == -1;
	chan_send_buf(&c->shared.exchange.chan, LEDGER_REPORT, -1, &b);
}

/* The node restarted. If run IDs keep alternating, two nodes share its name. */
static void
take_new_run(struct cluster *c, struct node *n, const struct report *r)
{
	bool ours = memcmp(n->report.run, c->own.run, RUN_ID_LEN) == 0;

	if (clock_now() - n->swapped > SWAP_MEMORY)
		n->swaps = 0;
	n->swapped = clock_now();
	if ((ours || memcmp(r->run, n->former_run, RUN_ID_LEN) == 0) &&
	    ++n->swaps > SWAPS_OF_ROLLBACK) {
		if (n->duplicate_until < clock_now())
			log_error("cluster: two nodes seem to be named %s, so "
				  "neither can confirm a change; give each a "
				  "name of its own",
			    n->name);
		n->duplicate_until = clock_now() + DUPLICATE_TIME;
	}
	memcpy(n->former_run, n->report.run, RUN_ID_LEN);
	n->confirmed = 0;
	n->unchecked = r->at;
}

static void
take_report(struct cluster *c, struct node *n, const struct report *r)
{
	if (n->reported && memcmp(r->run, n->report.run, RUN_ID_LEN) != 0)
		take_new_run(c, n, r);
	else if (n->reported && r->number <= n->report.number)
		return;
	if (n->duplicate_until < clock_now())
		n->last_progress = clock_now();
	n->reported = true;
	n->report = *r;
}

void
node_update(struct cluster *c, const char *name, bool live,
    struct cursor sealed)
{
	struct node *n =
	    live || sealed.left > 0 ? node_get(c, name) : find(c, name);
	struct report r;

	if (n == NULL)
		return;
	if (live || n->live)
		n->seen = time(NULL);
	n->live = live;
	n->listed = sealed.left > 0;
	n->unreadable = n->listed && !decode(c, name, sealed, &r);
	if (n->listed && !n->unreadable)
		take_report(c, n, &r);
	nodes_check(c);
}
