/* The metrics, as records that avectl writes out for Prometheus. */
#include "aved/verifier/verifier.h"

static uint64_t
age(int64_t then)
{
	return then == 0 ? 0 : (uint64_t)span_since(then, time(NULL));
}

SINGLE_METRIC(emit_log_written, spool_stats(&v->auth.access.spool).written)
SINGLE_METRIC(emit_log_lost, spool_stats(&v->auth.access.spool).lost)
SINGLE_METRIC(emit_log_ratelimited, v->auth.access.ratelimited)
SINGLE_METRIC(emit_connections, v->auth.open)
SINGLE_METRIC(emit_lock_limit, (uint64_t)vault_limit())
SINGLE_METRIC(emit_locked, vault_locked())
SINGLE_METRIC(emit_generation, v->table.revision.generation)
SINGLE_METRIC(emit_oldest, age(v->upkeep.key_stats.oldest))
SINGLE_METRIC(emit_backup,
    age(v->worker.backed_up != 0 ? v->worker.backed_up :
				   v->upkeep.key_stats.oldest))

static void
by_cause(struct ctl_request *ctl, const struct metric *f, int stage,
    const uint64_t *counts)
{
	for (enum cause cause = 0; cause < CAUSES; cause++)
		if (causes[cause].stages & stage)
			ctl_count(ctl, f, causes[cause].name, counts[cause]);
}

static void
emit_verdicts(struct ctl_request *ctl, const struct metric *f)
{
	by_cause(ctl, f, STAGE_VERDICT, verifier_of(ctl)->auth.counts.verdicts);
}

static void
emit_handshakes(struct ctl_request *ctl, const struct metric *f)
{
	by_cause(ctl, f, STAGE_HANDSHAKE,
	    verifier_of(ctl)->auth.counts.handshakes);
}

static void
emit_closes(struct ctl_request *ctl, const struct metric *f)
{
	by_cause(ctl, f, STAGE_CLOSE, verifier_of(ctl)->auth.counts.closes);
}

static void
emit_entities(struct ctl_request *ctl, const struct metric *f)
{
	const struct table *t = &verifier_of(ctl)->table;

	ctl_count(ctl, f, "enabled", t->names.count - t->disabled - t->damaged);
	ctl_count(ctl, f, "disabled", t->disabled);
	ctl_count(ctl, f, "damaged", t->damaged);
}

static void
emit_families(struct ctl_request *ctl, const struct metric *f)
{
	const struct table *t = &verifier_of(ctl)->table;

	ctl_count(ctl, f, "enabled", t->families.count - t->damaged_families);
	ctl_count(ctl, f, "damaged", t->damaged_families);
}

static void
emit_queues(struct ctl_request *ctl, const struct metric *f)
{
	const struct verifier *v = verifier_of(ctl);
	uint64_t handshakes = 0, requests = 0;

	for (size_t i = 0; i < FRONTENDS_MAX; i++) {
		handshakes += v->auth.fronts[i].handshakes;
		requests += v->auth.fronts[i].requests;
	}
	ctl_count(ctl, f, "handshakes", handshakes);
	ctl_count(ctl, f, "requests", requests);
	ctl_count(ctl, f, "keystore", v->worker.depth);
}

static void
emit_latency(struct ctl_request *ctl, const struct metric *f)
{
	const struct counts *c = &verifier_of(ctl)->auth.counts;
	uint64_t total = 0;

	for (size_t i = 0; i < LATENCY_BUCKETS; i++) {
		total += c->latencies[i];
		ctl_sample(ctl, f, "_bucket", latency_buckets[i].text,
		    FIELD_NUMBER, total);
	}
	ctl_sample(ctl, f, "_sum", NULL, FIELD_MICRO, c->latency_sum);
	ctl_sample(ctl, f, "_count", NULL, FIELD_NUMBER, total);
}

static void
emit_outgoing(struct ctl_request *ctl, const struct metric *f)
{
	const struct key_stats *s = &verifier_of(ctl)->upkeep.key_stats;

	ctl_count(ctl, f, "idle", s->outgoing - s->in_use);
	ctl_count(ctl, f, "in_use", s->in_use - s->ending_in_use);
	ctl_count(ctl, f, "in_use_and_ending", s->ending_in_use);
}

static const struct metric metrics[] = {
	{ "aved_verdicts_total", "counter", "cause",
	    "Requests answered, by true cause.", emit_verdicts },
	{ "aved_handshakes_total", "counter", "cause",
	    "Handshakes ended, by true cause.", emit_handshakes },
	{ "aved_disconnects_total", "counter", "cause",
	    "Established connections ended.", emit_closes },
	{ "aved_access_log_lines_total", "counter", NULL,
	    "Lines written to the access log.", emit_log_written },
	{ "aved_access_log_lines_lost_total", "counter", NULL,
	    "Lines that a full or slow disk cost the access log.",
	    emit_log_lost },
	{ "aved_access_log_lines_rationed_total", "counter", NULL,
	    "Strangers' refused handshakes left out of the access log.",
	    emit_log_ratelimited },
	{ "aved_connections", "gauge", NULL, "Established connections.",
	    emit_connections },
	{ "aved_locked_memory_limit_bytes", "gauge", NULL,
	    "Memory that the verifier may lock.", emit_lock_limit },
	{ "aved_keys_locked", "gauge", NULL,
	    "1 while all memory for keys is kept out of swap.", emit_locked },
	{ "aved_entities", "gauge", "state", "Enrolled entities.",
	    emit_entities },
	{ "aved_families", "gauge", "state",
	    "Families of names that share a PSK.", emit_families },
	{ "aved_generation", "gauge", NULL,
	    "Changes that the keystore has had.", emit_generation },
	{ "aved_oldest_key_age_seconds", "gauge", NULL,
	    "The age of the oldest current key.", emit_oldest },
	{ "aved_outgoing_keys", "gauge", "state",
	    "Keys in a grace period. Ending means within a day.",
	    emit_outgoing },
	{ "aved_last_backup_age_seconds", "gauge", NULL,
	    "The age of the last backup or, without one, of the oldest key.",
	    emit_backup },
	{ "aved_queue_depth", "gauge", "queue", "Work in progress or waiting.",
	    emit_queues },
	{ "aved_verdict_duration_seconds", "histogram", "le",
	    "Time from a front end's reading of a request to its verdict.",
	    emit_latency },
};

int
show_metrics(struct ctl_request *ctl)
{
	struct verifier *v = verifier_of(ctl);

	upkeep_refresh_stats(v);
	if (IN_CLUSTER(v))
		cluster_metrics(ctl);
	command_metrics(ctl, "aved", metrics, nitems(metrics));
	return 0;
}
