/*
 * Removes abandoned uploads: our own that have ended, and those of processes
 * that are no longer live. The transaction that commits a blob removes its
 * upload marker, so a sweep that comes too late does nothing.
 */
#include "aved/replicator/replicator.h"

/* Polls to wait, in case the uploader has only lost its lease for a moment. */
#define GRACE 3

static bool
is_under_way(const struct replicator *r, const struct marker *m)
{
	for (size_t i = 0; i < nitems(r->tasks); i++)
		if (r->tasks[i].blob != NULL &&
		    strcmp(NAME_OF_BLOB(&r->tasks[i].label), m->blob.text) == 0)
			return true;
	return false;
}

static bool
is_abandoned(const struct replicator *r, const struct marker *m)
{
	if (m->run == r->presence.run)
		return !is_under_way(r, m);
	for (size_t i = 0; i < r->view.nnodes; i++)
		if (r->view.nodes[i].live && r->view.nodes[i].run == m->run)
			return false;
	return true;
}

static void
sweep(struct replicator *r, const struct marker *m)
{
	struct txn t = TXN(r, true);
	const char *marker = NAME(KEY_UPLOAD "%s", m->blob.text);

	txn_if_created(&t, marker, m->created);
	txn_remove(&t, marker);
	txn_remove_folder(&t, NAME(KEY_PIECE "%s/", m->blob.text));
	rpc_txn(&r->sweeper.rpc, &t, RPC_TIMEOUT);
}

void
sweeper_run(struct replicator *r)
{
	struct sweeper *s = &r->sweeper;
	const struct marker *m = r->view.markers, *end = m + r->view.nmarkers;

	if (s->rpc.running)
		return;
	while (m < end && !is_abandoned(r, m))
		m++;
	if (m == end || strcmp(s->candidate.text, m->blob.text) != 0)
		s->sightings = 0;
	if (m == end)
		return;
	s->candidate = m->blob;
	if (m->run == r->presence.run || s->sightings >= GRACE)
		sweep(r, m);
	else
		s->sightings++;
}

/* The next poll shows whether the sweep worked. */
static void
on_swept(struct rpc *c, enum ledger_outcome outcome, const struct answer *a)
{
}

void
sweeper_init(struct replicator *r)
{
	rpc_init(&r->sweeper.rpc, r, on_swept, NULL);
}
