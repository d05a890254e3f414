/*
 * Unsolicited messages to the verifier. They carry the difference from what it
 * was last sent, so nothing piles up while it is slow to read.
 */
#include "aved/replicator/replicator.h"

static void
notify_node(struct replicator *r, const char *name, const struct node *n)
{
	struct buf b = { 0 };

	buf_str(&b, name);
	buf_u8(&b, n != NULL && n->live);
	if (n != NULL)
		buf_put(&b, n->report, n->len);
	chan_send_buf(&r->verifier, LEDGER_NODE, -1, &b);
}

/* Removed nodes go first, so that the verifier's table cannot overflow. */
static void
notify_nodes(struct replicator *r)
{
	struct view *old = &r->notified.view;
	const struct node *n, *was;

	for (n = old->nodes; n < old->nodes + old->nnodes; n++)
		if (view_node(&r->view, n->name) == NULL)
			notify_node(r, n->name, NULL);
	for (n = r->view.nodes; n < r->view.nodes + r->view.nnodes; n++)
		if ((was = view_node(old, n->name)) == NULL ||
		    was->live != n->live ||
		    !node_has_report(was, n->report, n->len))
			notify_node(r, n->name, n);
	old->nnodes = r->view.nnodes;
	memcpy(old->nodes, r->view.nodes, old->nnodes * sizeof(*n));
}

static void
notify_head(struct replicator *r)
{
	struct notified *t = &r->notified;
	struct buf b = { 0 };

	if (t->head && !t->head_due &&
	    head_equal(&t->view.head, &r->view.head) &&
	    t->view.snapshot == r->view.snapshot)
		return;
	t->head = true;
	t->view.head = r->view.head;
	t->view.snapshot = r->view.snapshot;
	head_put(&b, &r->view.head);
	buf_u64(&b, r->view.snapshot);
	chan_send_buf(&r->verifier, LEDGER_HEAD, -1, &b);
}

static void
notify_tip(struct replicator *r)
{
	struct buf b = { 0 };

	if (head_equal(&r->notified.view.tip, &r->view.tip))
		return;
	r->notified.view.tip = r->view.tip;
	head_put(&b, &r->view.tip);
	chan_send_buf(&r->verifier, LEDGER_USES_TIP, -1, &b);
}

void
notify_changes(struct replicator *r, bool may_wait)
{
	if ((r->notified.behind = may_wait && chan_full(&r->verifier)))
		return;
	notify_nodes(r);
	notify_tip(r);
	/* Until the first read, the view would say that etcd has no head. */
	if (r->view.revision > 0 &&
	    (r->presence.joined || r->presence.lease_late))
		notify_head(r);
	r->notified.head_due = false;
}

/* One member's error ranks last, since etcd's own tools show it too. */
static const char *
worst_error(const struct replicator *r, const char *member)
{
	if (r->write_probe.error[0] != '\0')
		return r->write_probe.error;
	if (r->presence.has_duplicate)
		return "another node has this node's name";
	if (r->view.too_many_nodes)
		return "etcd has too many nodes; forget some";
	return member;
}

void
notify_health(struct replicator *r)
{
	size_t count = r->settings.members.count, answering = 0;
	const struct write_probe *w = &r->write_probe;
	struct buf b = { 0 }, *old = &r->notified.health;
	const char *why = "";

	for (const struct etcd_member *m = r->members; m < r->members + count;
	     m++) {
		if (!m->probed)
			return;
		answering += m->error[0] == '\0';
		if (*why == '\0')
			why = m->error;
	}
	if (answering > 0 && !w->probed)
		return;
	buf_u8(&b, answering);
	buf_u8(&b, count);
	buf_str(&b, answering > 0 ? worst_error(r, why) : why);
	buf_u8(&b, w->probed && w->error[0] == '\0');
	if (b.failed || chan_full(&r->verifier) ||
	    (b.len == old->len && memcmp(b.data, old->data, b.len) == 0)) {
		buf_free(&b);
		return;
	}
	chan_send(&r->verifier, LEDGER_HEALTH, -1, b.data, b.len);
	buf_free(old);
	*old = b;
}
