/* "cluster status", and the cluster's metrics. */
#include "aved/verifier/cluster/state.h"

static uint64_t
generation_of(const struct cluster *c, const struct node *n)
{
	return node_is_self(c, n) ? c->lineage.at.generation :
				    n->report.at.generation;
}

/* The generations that it lacks. On another history, it lacks them all. */
static uint64_t
lag_of(const struct cluster *c, const struct node *n)
{
	uint64_t highest =
	    MAXIMUM(MAXIMUM(c->found.generation, c->lineage.at.generation),
		c->shared.ahead.generation);
	enum sync_state s = node_is_self(c, n) ? c->sync : n->report.sync;

	if (s == SYNC_DIVERGED || s == SYNC_OTHER_CLUSTER)
		return highest;
	return highest - MINIMUM(generation_of(c, n), highest);
}

static const char *
state_of(const struct cluster *c, const struct node *n)
{
	if (n->duplicate_until >= clock_now())
		return "two of this name";
	if (node_is_self(c, n))
		return sync_name(cluster_sync_state(c));
	return n->unreadable ? "wrong master key" : sync_name(n->report.sync);
}

static void
show_node(struct ctl_request *ctl, const struct cluster *c,
    const struct node *n)
{
	bool self = node_is_self(c, n), known = self || n->reported;
	const struct report *r = self ? &c->own : &n->report;
	int64_t fetched_at = time(NULL) - (clock_now() - c->contact) / SECOND;
	struct buf *f = &ctl->fields;

	field_text(f, "node", n->name);
	field_bool(f, "live", n->live && !cluster_is_cut_off(c));
	field_text(f, "state", state_of(c, n));
	field_number(f, "generation", known ? FIELD_NUMBER : FIELD_NULL,
	    (int64_t)generation_of(c, n));
	field_count(f, "lag", lag_of(c, n));
	field_time(f, "last_contact",
	    n->live && c->contact != 0 ? fetched_at :
					 MAXIMUM(n->seen, r->time));
	field_text(f, "master_key",
	    !known						  ? NULL :
		memcmp(r->newest, c->own.newest, KEY_ID_LEN) == 0 ? "same" :
								    "other");
	field_text(f, "digest", known ? r->digest : NULL);
	ctl_record(ctl);
}

/* An empty node needs the previous key for as long as the snapshot does. */
static const char *
key_in_use(const struct cluster *c)
{
	if (!position_is_member(&c->lineage.at))
		return NULL;
	if (memcmp(c->lineage.at.key, c->own.newest, KEY_ID_LEN) != 0)
		return "previous";
	return c->snapshot < c->lineage.rekeyed ? "switching" : "current";
}

/* What to do about the node's state, naming any node that is ahead; or NULL. */
static const char *
advice_of(const struct cluster *c, char text[ADVICE_SIZE])
{
	enum sync_state s = c->sync;

	if (cluster_has_node_ahead(c) &&
	    (s == SYNC_FOLLOWING || s == SYNC_NO_CLUSTER || s == SYNC_LOST ||
		s == SYNC_AHEAD || s == SYNC_EDITED))
		return node_ahead_text(&c->shared.ahead, text);
	return sync_is_fault(s) ? sync_text(s) : NULL;
}

bool
cluster_is_stale(const struct cluster *c)
{
	return sync_is_fault(c->sync) || cluster_has_node_ahead(c) ||
	    cluster_is_cut_off(c) || cluster_staleness(c) > CUT_OFF_TIME;
}

void
cluster_status(const struct cluster *c, struct buf *fields)
{
	field_text(fields, "node", c->shared.node);
	field_text(fields, "cluster", sync_name(cluster_sync_state(c)));
	field_bool(fields, "stale", cluster_is_stale(c));
}

int
cluster_show(struct ctl_request *ctl)
{
	const struct cluster *c = cluster_of(ctl);
	const struct position *at = &c->lineage.at;
	struct buf *f = &ctl->fields;
	char text[ADVICE_SIZE];

	field_text(f, "node", c->shared.node);
	field_text(f, "state", sync_name(cluster_sync_state(c)));
	field_text(f, "advice", advice_of(c, text));
	field_count(f, "generation", at->generation);
	field_bool(f, "stale", cluster_is_stale(c));
	field_span(f, "staleness", cluster_staleness(c) / SECOND);
	field_bool(f, "serving", !c->closed);
	field_text(f, "master_key", key_in_use(c));
	field_bool(f, "etcd_healthy", cluster_etcd_is_healthy(c));
	field_count(f, "etcd_members", c->members);
	field_count(f, "etcd_members_up", c->members_up);
	field_text(f, "etcd_trouble",
	    c->trouble[0] != '\0' ? c->trouble : NULL);
	field_count(f, "etcd_generation", c->found.generation);
	field_count(f, "snapshot_generation", c->snapshot);
	ctl_record(ctl);
	ctl_list(ctl, "nodes");
	for (size_t i = 0; i < c->nnodes; i++)
		show_node(ctl, c, &c->nodes[i]);
	return 0;
}

SINGLE_METRIC(emit_following,
    !sync_is_fault(v->cluster->sync) && !cluster_has_node_ahead(v->cluster))
SINGLE_METRIC(emit_staleness,
    (uint64_t)(cluster_staleness(v->cluster) / SECOND))
SINGLE_METRIC(emit_healthy, cluster_etcd_is_healthy(v->cluster))

static void
emit_members(struct ctl_request *ctl, const struct metric *m)
{
	const struct cluster *c = cluster_of(ctl);

	ctl_count(ctl, m, "up", c->members_up);
	ctl_count(ctl, m, "down",
	    c->members - MINIMUM(c->members_up, c->members));
}

static void
emit_lag(struct ctl_request *ctl, const struct metric *m)
{
	const struct cluster *c = cluster_of(ctl);

	for (size_t i = 0; i < c->nnodes; i++)
		ctl_count(ctl, m, c->nodes[i].name, lag_of(c, &c->nodes[i]));
}

static void
emit_live(struct ctl_request *ctl, const struct metric *m)
{
	const struct cluster *c = cluster_of(ctl);

	for (size_t i = 0; i < c->nnodes; i++)
		ctl_count(ctl, m, c->nodes[i].name, c->nodes[i].live);
}

void
cluster_metrics(struct ctl_request *ctl)
{
	static const struct metric metrics[] = {
		{ "aved_cluster_following", "gauge", NULL,
		    "0 while this node cannot follow the cluster's history.",
		    emit_following },
		{ "aved_cluster_staleness_seconds", "gauge", NULL,
		    "Time since this node last had every change.",
		    emit_staleness },
		{ "aved_cluster_etcd_healthy", "gauge", NULL,
		    "1 while etcd would take a change from this node.",
		    emit_healthy },
		{ "aved_cluster_etcd_members", "gauge", "state",
		    "The configured members of etcd.", emit_members },
		{ "aved_cluster_lag", "gauge", "node",
		    "Changes that each node lacks.", emit_lag },
		{ "aved_cluster_live", "gauge", "node",
		    "1 while a node holds its lease.", emit_live },
	};

	for (size_t i = 0; i < nitems(metrics); i++)
		metrics[i].emit(ctl, &metrics[i]);
}
