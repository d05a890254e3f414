/* What the control socket shows. */
#include "avediscd/worker/worker.h"

static struct disc_worker *
worker_of(const struct ctl_request *ctl)
{
	return (struct disc_worker *)ctl->role;
}

/* True unless a login knows of an outage. */
static bool
ave_reachable(const struct disc_worker *w)
{
	for (size_t i = 0; i < LOGINS; i++)
		if (w->now.logins[i] != NULL &&
		    w->now.logins[i]->reach == REACH_OUTAGE)
			return false;
	return true;
}

static int
show_status(struct ctl_request *ctl)
{
	const struct disc_worker *w = worker_of(ctl);
	struct buf *f = &ctl->fields;

	field_text(f, "nqn", w->now.settings.nqn);
	command_status_begin(ctl);
	field_count(f, "connections", w->established);
	field_count(f, "accepted", w->accepted);
	field_count(f, "refused", w->refused);
	field_count(f, "undecided", w->undecided);
	field_number(f, "ave_reachable",
	    worker_authenticates(w) ? FIELD_BOOL : FIELD_NULL,
	    ave_reachable(w));
	command_status_end(ctl);
	return 0;
}

static int
show_connections(struct ctl_request *ctl)
{
	const struct disc_worker *w = worker_of(ctl);
	const struct controller *c;
	struct buf *f = &ctl->fields;

	for (size_t at = 0; (c = conn_table_each(&w->conns, &at)) != NULL;) {
		if (c->stage != ESTABLISHED)
			continue;
		field_text(f, "nqn", c->connect.host);
		field_text(f, "address", ADDRESS_TEXT(&c->conn.from));
		field_text(f, "subsystem", worker_nqn(&w->now, c->name));
		field_count(f, "controller", c->id);
		field_bool(f, "authenticated", c->authenticated);
		field_span(f, "idle", (clock_now() - c->active) / SECOND);
		ctl_record(ctl);
	}
	return 0;
}

static void
emit_connections(struct ctl_request *ctl, const struct metric *m)
{
	ctl_count(ctl, m, NULL, worker_of(ctl)->established);
}

static void
emit_authentications(struct ctl_request *ctl, const struct metric *m)
{
	ctl_count(ctl, m, "accepted", worker_of(ctl)->accepted);
	ctl_count(ctl, m, "refused", worker_of(ctl)->refused);
	ctl_count(ctl, m, "undecided", worker_of(ctl)->undecided);
}

static void
emit_refusals(struct ctl_request *ctl, const struct metric *m)
{
	ctl_counts(ctl, m, refusal_names, worker_of(ctl)->refusal_counts,
	    REFUSAL_WRONG_PSK + 1);
}

static void
emit_evictions(struct ctl_request *ctl, const struct metric *m)
{
	ctl_counts(ctl, m, eviction_names, worker_of(ctl)->evictions,
	    EVICTIONS);
}

static void
emit_reachable(struct ctl_request *ctl, const struct metric *m)
{
	ctl_count(ctl, m, NULL, ave_reachable(worker_of(ctl)));
}

static int
show_metrics(struct ctl_request *ctl)
{
	static const struct metric metrics[] = {
		{ "avediscd_connections", "gauge", NULL,
		    "Hosts that are being served.", emit_connections },
		{ "avediscd_authentications_total", "counter", "result",
		    "Transactions ended.", emit_authentications },
		{ "avediscd_refusals_total", "counter", "cause",
		    "Hosts turned away without a verdict.", emit_refusals },
		{ "avediscd_evictions_total", "counter", "cause",
		    "Connections closed for a limit.", emit_evictions },
		{ "avediscd_ave_reachable", "gauge", NULL,
		    "0 while hosts are turned away for want of an AVE.",
		    emit_reachable },
	};

	command_metrics(ctl, "avediscd", metrics, nitems(metrics));
	return 0;
}

static ctl_handler *const verbs[CTL_VERBS] = {
	[CTL_STATUS] = show_status,
	[CTL_METRICS] = show_metrics,
	[CTL_CONNECTIONS] = show_connections,
};

const struct ctl_server_ops worker_ctl_server = { .verbs = verbs };
