/* The metrics, as records that avectl writes out for Prometheus. */
#include "aved/verifier/verifier.h"

struct family {
	const char *name, *type, *label, *help;
	void (*emit)(struct job *, const struct family *);
};

static const struct {
	int64_t limit;
	const char *text;
} buckets[LATENCY_BUCKETS] = {
	{ 25, "2.5e-05" },
	{ 100, "0.0001" },
	{ 250, "0.00025" },
	{ 1000, "0.001" },
	{ 2500, "0.0025" },
	{ 10000, "0.01" },
	{ 25000, "0.025" },
	{ 100000, "0.1" },
	{ 250000, "0.25" },
	{ 1000000, "1" },
	{ INT64_MAX, "+Inf" },
};

void
latency_note(struct counts *c, int64_t latency, size_t verdicts)
{
	size_t i = 0;

	while (latency > buckets[i].limit)
		i++;
	c->latencies[i] += verdicts;
	c->latency_sum += (uint64_t)latency * verdicts;
}

static void
sample(struct job *j, const struct family *f, const char *suffix,
    const char *label_value, enum field_type type, uint64_t value)
{
	char name[64];

	strlcpy(name, f->name, sizeof(name));
	strlcat(name, suffix, sizeof(name));
	field_text(&j->fields, "name", name);
	field_text(&j->fields, "label", label_value != NULL ? f->label : NULL);
	field_text(&j->fields, "label_value", label_value);
	field_number(&j->fields, "value", type, (int64_t)value);
	field_text(&j->fields, "family", f->name);
	field_text(&j->fields, "type", f->type);
	field_text(&j->fields, "help", f->help);
	job_record(j);
}

static void
count(struct job *j, const struct family *f, const char *label, uint64_t value)
{
	sample(j, f, "", label, FIELD_NUMBER, value);
}

static void
by_cause(struct job *j, const struct family *f, int stage,
    const uint64_t *counts)
{
	for (enum cause cause = 0; cause < CAUSES; cause++)
		if (cause_stages(cause) & stage)
			count(j, f, cause_name(cause), counts[cause]);
}

static void
emit_verdicts(struct job *j, const struct family *f)
{
	by_cause(j, f, STAGE_VERDICT, j->verifier->counts.verdicts);
}

static void
emit_handshakes(struct job *j, const struct family *f)
{
	by_cause(j, f, STAGE_HANDSHAKE, j->verifier->counts.handshakes);
}

static void
emit_closes(struct job *j, const struct family *f)
{
	by_cause(j, f, STAGE_CLOSE, j->verifier->counts.closes);
}

static void
emit_connections(struct job *j, const struct family *f)
{
	count(j, f, NULL, j->verifier->open);
}

static void
emit_limit(struct job *j, const struct family *f)
{
	count(j, f, NULL, (uint64_t)j->verifier->settings.capacity.connections);
}

static void
emit_descriptors(struct job *j, const struct family *f)
{
	count(j, f, NULL, (uint64_t)j->verifier->settings.capacity.descriptors);
}

static void
emit_backlog(struct job *j, const struct family *f)
{
	count(j, f, NULL, (uint64_t)j->verifier->settings.capacity.backlog);
}

static void
emit_lock_limit(struct job *j, const struct family *f)
{
	count(j, f, NULL, (uint64_t)vault_limit());
}

static void
emit_locked(struct job *j, const struct family *f)
{
	count(j, f, NULL, vault_locked());
}

static void
emit_entities(struct job *j, const struct family *f)
{
	const struct table *t = j->table;

	count(j, f, "enabled", t->names.count - t->disabled - t->damaged);
	count(j, f, "disabled", t->disabled);
	count(j, f, "damaged", t->damaged);
}

static void
emit_queues(struct job *j, const struct family *f)
{
	const struct verifier *v = j->verifier;
	uint64_t handshakes = 0, requests = 0;

	for (size_t i = 0; i < FRONTENDS_MAX; i++) {
		handshakes += v->fronts[i].handshakes;
		requests += v->fronts[i].requests;
	}
	count(j, f, "handshakes", handshakes);
	count(j, f, "requests", requests);
	count(j, f, "keystore", v->worker.depth);
}

static void
emit_latency(struct job *j, const struct family *f)
{
	const struct counts *c = &j->verifier->counts;
	uint64_t total = 0;

	for (size_t i = 0; i < LATENCY_BUCKETS; i++) {
		total += c->latencies[i];
		sample(j, f, "_bucket", buckets[i].text, FIELD_NUMBER, total);
	}
	sample(j, f, "_sum", NULL, FIELD_MICRO, c->latency_sum);
	sample(j, f, "_count", NULL, FIELD_NUMBER, total);
}

static void
emit_replaced(struct job *j, const struct family *f)
{
	count(j, f, "died", j->verifier->troubles.died);
	count(j, f, "silent", j->verifier->troubles.silent);
}

static void
emit_dropped(struct job *j, const struct family *f)
{
	count(j, f, NULL, j->verifier->troubles.lines_dropped);
}

static void
emit_start(struct job *j, const struct family *f)
{
	count(j, f, NULL, (uint64_t)j->verifier->started);
}

static const struct family families[] = {
	{ "aved_verdicts_total", "counter", "cause",
	    "Requests answered, by true cause.", emit_verdicts },
	{ "aved_handshakes_total", "counter", "cause",
	    "Handshakes ended, by true cause.", emit_handshakes },
	{ "aved_disconnects_total", "counter", "cause",
	    "Established connections ended.", emit_closes },
	{ "aved_connections", "gauge", NULL, "Established connections.",
	    emit_connections },
	{ "aved_connections_limit", "gauge", NULL,
	    "Max connections, or less if the system allows less.", emit_limit },
	{ "aved_descriptors_limit", "gauge", NULL,
	    "Descriptors that each process may have.", emit_descriptors },
	{ "aved_backlog_limit", "gauge", NULL,
	    "Connections that may wait on a listener.", emit_backlog },
	{ "aved_locked_memory_limit_bytes", "gauge", NULL,
	    "Memory that the verifier may lock.", emit_lock_limit },
	{ "aved_keys_locked", "gauge", NULL,
	    "1 while all memory for keys is kept out of swap.", emit_locked },
	{ "aved_entities", "gauge", "state", "Enrolled entities.",
	    emit_entities },
	{ "aved_queue_depth", "gauge", "queue", "Work in progress or waiting.",
	    emit_queues },
	{ "aved_verdict_duration_seconds", "histogram", "le",
	    "Time from a front end's reading of a request to its verdict.",
	    emit_latency },
	{ "aved_children_replaced_total", "counter", "cause",
	    "Children that failed, since the parent started.", emit_replaced },
	{ "aved_log_lines_dropped_total", "counter", NULL,
	    "Lines that the log did not take in time.", emit_dropped },
	{ "aved_start_time_seconds", "gauge", NULL,
	    "When the verifier started, and the counters with it.",
	    emit_start },
};

int
show_metrics(struct job *j)
{
	for (size_t i = 0; i < nitems(families); i++)
		families[i].emit(j, &families[i]);
	return 0;
}
