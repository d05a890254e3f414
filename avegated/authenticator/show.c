/* What the control socket shows. */
#include "avegated/authenticator/authenticator.h"

static const char *const verdict_names[VERDICTS] = { "accepted", "refused",
	"undecided" };

static const struct authenticator *
state_of(const struct ctl_request *ctl)
{
	return (const struct authenticator *)ctl->role;
}

static size_t
count_controllers(const struct authenticator *a)
{
	const struct gate_controller *c;
	size_t count = 0;

	for (size_t at = 0; (c = index_each(&a->controllers, &at)) != NULL;)
		count += c->proved;
	return count;
}

static int
show_status(struct ctl_request *ctl)
{
	const struct authenticator *a = state_of(ctl);
	struct buf *f = &ctl->fields;

	command_status_begin(ctl);
	field_count(f, "controllers", count_controllers(a));
	field_count(f, "connections", a->served);
	field_count(f, "discovery_connections", a->discoveries);
	field_count(f, "passed_connections", a->passed);
	for (size_t i = 0; i < VERDICTS; i++)
		field_count(f, verdict_names[i], a->verdicts[i]);
	field_count(f, "connects_refused", a->connects_refused);
	field_count(f, "links", a->links.count);
	field_count(f, "links_down", links_down(&a->links));
	field_number(f, "recheck",
	    a->now.settings.recheck > 0 ? FIELD_SPAN : FIELD_NULL,
	    a->now.settings.recheck);
	field_count(f, "links_delegated", links_delegated(&a->links));
	command_status_end(ctl);
	ctl_list(ctl, "targets");
	targets_show(a, ctl);
	ctl_list(ctl, "aves");
	aves_show(&a->aves, ctl);
	return 0;
}

static void
show_session(struct ctl_request *ctl, const struct gate_session *s)
{
	static const char *const dialects[] = { "rfc8446", "libnvme-1.15",
		"linux-6.15" };
	const struct queue_info *d = &s->info;
	bool proved = s->controller != NULL && !d->passed;
	struct buf *f = &ctl->fields;

	field_text(f, "nqn", d->connect.host);
	field_text(f, "address", ADDRESS_TEXT(&d->from));
	field_text(f, "subsystem", d->connect.subsystem);
	field_text(f, "target", ADDRESS_TEXT(&d->target));
	field_count(f, "controller", d->connect.controller);
	field_count(f, "queue", d->connect.queue);
	field_bool(f, "authenticated", proved);
	field_bool(f, "two_way", proved && d->auth.two_way);
	field_span(f, "age", (clock_now() - s->began) / SECOND);
	field_bool(f, "passed", d->passed);
	field_text(f, "tls", protection_name(d->auth.protection));
	field_text(f, "hkdf",
	    d->auth.protection != PROTECTION_NONE ?
		dialects[d->auth.dialect % nitems(dialects)] :
		NULL);
	ctl_record(ctl);
}

static int
show_connections(struct ctl_request *ctl)
{
	const struct gate_relay *relays = state_of(ctl)->relays;
	const struct gate_session *s;

	for (size_t i = 0; i < PREFORK_MAX; i++)
		for (size_t at = 0;
		     (s = index_each(&relays[i].sessions, &at)) != NULL;)
			if (s->served)
				show_session(ctl, s);
	return 0;
}

static int
show_why(struct ctl_request *ctl)
{
	return attempts_show(&state_of(ctl)->attempts, ctl);
}

static void
emit_load(struct ctl_request *ctl, const struct metric *m)
{
	ctl_count(ctl, m, "authenticated", state_of(ctl)->served);
	ctl_count(ctl, m, "discovery", state_of(ctl)->discoveries);
	ctl_count(ctl, m, "passed", state_of(ctl)->passed);
}

static void
emit_protection(struct ctl_request *ctl, const struct metric *m)
{
	static const char *const names[PROTECTIONS] = { "none", "configured",
		"generated" };
	const struct gate_relay *relays = state_of(ctl)->relays;
	uint64_t counts[PROTECTIONS] = { 0 };
	const struct gate_session *s;

	for (size_t i = 0; i < PREFORK_MAX; i++)
		for (size_t at = 0;
		     (s = index_each(&relays[i].sessions, &at)) != NULL;)
			counts[s->info.auth.protection] +=
			    s->served && s->controller != NULL;
	ctl_counts(ctl, m, names, counts, PROTECTIONS);
}

static void
emit_handshakes(struct ctl_request *ctl, const struct metric *m)
{
	ctl_count(ctl, m, "accepted", state_of(ctl)->hellos.granted);
	ctl_count(ctl, m, "failed",
	    state_of(ctl)->counts.of[COUNT_HANDSHAKES_FAILED]);
}

static void
emit_generated(struct ctl_request *ctl, const struct metric *m)
{
	ctl_count(ctl, m, NULL, state_of(ctl)->generated.by_id.count);
}

static void
emit_controllers(struct ctl_request *ctl, const struct metric *m)
{
	ctl_count(ctl, m, NULL, count_controllers(state_of(ctl)));
}

static void
emit_verdicts(struct ctl_request *ctl, const struct metric *m)
{
	ctl_counts(ctl, m, verdict_names, state_of(ctl)->verdicts, VERDICTS);
}

static void
emit_rechecks(struct ctl_request *ctl, const struct metric *m)
{
	ctl_counts(ctl, m, verdict_names, state_of(ctl)->rechecks, VERDICTS);
}

static void
emit_connects(struct ctl_request *ctl, const struct metric *m)
{
	ctl_count(ctl, m, NULL, state_of(ctl)->connects_refused);
}

static void
emit_links(struct ctl_request *ctl, const struct metric *m)
{
	const struct links *links = &state_of(ctl)->links;
	size_t down = links_down(links);

	ctl_count(ctl, m, "up", links->count - down);
	ctl_count(ctl, m, "down", down);
}

static void
emit_aves(struct ctl_request *ctl, const struct metric *m)
{
	aves_measure(&state_of(ctl)->aves, ctl, m);
}

static void
emit_bytes(struct ctl_request *ctl, const struct metric *m)
{
	const uint64_t *of = state_of(ctl)->counts.of;

	ctl_count(ctl, m, "target", of[COUNT_TO_TARGET]);
	ctl_count(ctl, m, "host", of[COUNT_TO_HOST]);
}

static void
emit_faults(struct ctl_request *ctl, const struct metric *m)
{
	const uint64_t *of = state_of(ctl)->counts.of;

	ctl_count(ctl, m, "host", of[COUNT_HOST_FAULTS]);
	ctl_count(ctl, m, "target", of[COUNT_TARGET_FAULTS]);
}

static void
emit_unprotected(struct ctl_request *ctl, const struct metric *m)
{
	ctl_count(ctl, m, NULL, state_of(ctl)->counts.of[COUNT_UNPROTECTED]);
}

static void
emit_refusals(struct ctl_request *ctl, const struct metric *m)
{
	ctl_counts(ctl, m, refusal_names,
	    state_of(ctl)->counts.of + COUNT_REFUSALS, REFUSALS);
}

static void
emit_evictions(struct ctl_request *ctl, const struct metric *m)
{
	ctl_counts(ctl, m, eviction_names,
	    state_of(ctl)->counts.of + COUNT_EVICTIONS, EVICTIONS);
}

static int
show_metrics(struct ctl_request *ctl)
{
	static const struct metric metrics[] = {
		{ "avegated_connections", "gauge", "kind",
		    "Queues that are being relayed.", emit_load },
		{ "avegated_queues", "gauge", "tls",
		    "Queues other than discovery's, by the key that encrypts "
		    "them.",
		    emit_protection },
		{ "avegated_tls_handshakes_total", "counter", "result",
		    "ClientHellos whose key was right, and handshakes that "
		    "failed.",
		    emit_handshakes },
		{ "avegated_generated_keys", "gauge", NULL,
		    "Keys from concatenation that are kept.", emit_generated },
		{ "avegated_controllers", "gauge", NULL,
		    "Controllers whose host has authenticated.",
		    emit_controllers },
		{ "avegated_authentications_total", "counter", "result",
		    "Transactions ended.", emit_verdicts },
		{ "avegated_rechecks_total", "counter", "result",
		    "Responses that were put to the AVE again.",
		    emit_rechecks },
		{ "avegated_connects_refused_total", "counter", NULL,
		    "Connect commands that the authenticator refused.",
		    emit_connects },
		{ "avegated_refusals_total", "counter", "cause",
		    "Queues turned away without a verdict on their host.",
		    emit_refusals },
		{ "avegated_evictions_total", "counter", "cause",
		    "Unfinished and discovery queues closed for a limit.",
		    emit_evictions },
		{ "avegated_unprotected_total", "counter", NULL,
		    "Controllers for which a target did not ask for the "
		    "listener's secret.",
		    emit_unprotected },
		{ "avegated_links", "gauge", "state",
		    "Subsystems' links to the AVEs. Hosts are turned away from "
		    "those that are down.",
		    emit_links },
		{ "avegated_ave_up", "gauge", "ave",
		    "Whether the AVE at this address admits the gateway.",
		    emit_aves },
		{ "avegated_target_up", "gauge", "target",
		    "Whether the target answered the last probe.",
		    targets_measure },
		{ "avegated_sent_bytes_total", "counter", "to",
		    "Bytes that the relays sent.", emit_bytes },
		{ "avegated_faults_total", "counter", "by",
		    "Queues lost to a breach of NVMe/TCP, or to an unusable "
		    "target.",
		    emit_faults },
	};

	command_metrics(ctl, "avegated", metrics, nitems(metrics));
	return 0;
}

static ctl_handler *const verbs[CTL_VERBS] = {
	[CTL_STATUS] = show_status,
	[CTL_METRICS] = show_metrics,
	[CTL_CONNECTIONS] = show_connections,
	[CTL_DISCONNECT] = disconnect_command,
	[CTL_WHY] = show_why,
};

const struct ctl_server_ops authenticator_ctl_server = { .verbs = verbs };
