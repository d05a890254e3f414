/* Verdicts: checking each DH-HMAC-CHAP response in a front end's batch. */
#include "aved/batch.h"
#include "aved/verifier/auth/auth.h"

/*
 * With many entities, each look-up misses the TLB and the cache twice. Requests
 * go in groups, so that those waits overlap.
 */
#define GROUP 32
#define AHEAD 2
#define BATCHES_PER_WRITE 3
#define RESULTS_MAX (CHAN_PAYLOAD_MAX / BATCH_REQUEST_HEAD)

struct verdict {
	struct session *session;
	struct request request;
	uint64_t hash;
	const char *likely; /* an entity with that hash; only to prefetch */
	struct entity *entity, *near;
	const struct keyrow *key; /* that matched */
	enum cause cause;
	enum request_fault fault;
	struct dhchap_message message; /* if there is no fault */
};

static bool
response_matches(const struct verdict *q, const struct dhchap_key *ke)
{
	uint8_t right[HASH_MAX];
	bool holds;

	dhchap_sign(ke, &q->message, right);
	holds = secret_equal(right, q->request.response, q->request.hl);
	explicit_bzero(right, sizeof(right));
	return holds;
}

static enum cause
try_secrets(struct verdict *q, const struct keyrow **rows, size_t count,
    int64_t now)
{
	struct entity *e = q->entity;
	const struct keyrow *stand_in;

	for (size_t i = 0; i < count; i++) {
		if (!response_matches(q, e->keys[rows[i] - e->record.rows].ke))
			continue;
		q->key = rows[i];
		usage_note(entity_usage(e, rows[i]), now);
		stand_in =
		    record_find(&e->record, KEY_SECRET, q->session->nqn, true);
		if (rows[i]->peer[0] == '\0' && stand_in != NULL)
			usage_note(entity_usage(e, stand_in), now);
		return CAUSE_OK;
	}
	return CAUSE_WRONG_RESPONSE;
}

static enum cause
verify(struct auth *auth, struct verdict *q, int64_t now)
{
	const struct request *r = &q->request;
	const struct keyrow *rows[RECORD_CHOICES];
	struct entity *e;
	enum cause cause;
	size_t count;

	q->entity = q->near = NULL;
	q->key = NULL;
	if (q->fault != REQUEST_SOUND)
		return q->fault == REQUEST_BAD_HASH ? CAUSE_BAD_HASH :
						      CAUSE_MALFORMED;
	e = q->entity = table_search(auth->table, q->hash, r->responder,
	    r->responder_len, &q->near);
	if (e == NULL)
		cause = q->near != NULL ? CAUSE_LETTER_CASE : CAUSE_UNKNOWN;
	else if (e->sole_secret != NULL) {
		if (!response_matches(q, e->sole_secret))
			return CAUSE_WRONG_RESPONSE;
		q->key = e->record.rows;
		usage_note(&e->sole_usage, now);
		return CAUSE_OK;
	} else if ((cause = entity_refusal(e)) == CAUSE_OK) {
		if ((count = record_secrets(&e->record, q->session->nqn, now,
			 rows)) > 0)
			return try_secrets(q, rows, count, now);
		cause = CAUSE_NO_SECRET;
	}
	response_matches(q, &auth->decoy_ke);
	return cause;
}

static void
log_verdict(const struct verdict *q, enum cause cause)
{
	const struct request *r = &q->request;
	const struct session *s = q->session;

	log_at(cause == CAUSE_OK ? LOG_INFO : LOG_WARNING,
	    "%s: response of %s to %s %s%s%s", ADDRESS_TEXT(&s->from),
	    NQN_QUOTE(r->responder, r->responder_len),
	    NQN_QUOTE(s->nqn, s->nqn_len),
	    cause == CAUSE_OK ? "" : "refused: ", causes[cause].text,
	    CAUSE_HINT(cause == CAUSE_LETTER_CASE ? q->near : NULL));
}

/* Counts and logs a verdict, and returns its result. */
static struct result
account(struct auth *auth, const struct verdict *q, int64_t now)
{
	struct result result = { q->request.id, AUTHRES_FAILURE, REASON_NONE };
	enum cause cause = q->cause;

	auth->counts.verdicts[cause]++;
	if (cause == CAUSE_OK) {
		result.authres = AUTHRES_SUCCESS;
		q->session->accepted++;
		usage_note(&q->entity->successes, now);
		if (auth->role->verbose && ratelimit_take(&auth->successes))
			log_verdict(q, cause);
		return result;
	}
	if (cause != CAUSE_MALFORMED)
		result.reason = cause == CAUSE_BAD_HASH ? REASON_HASH :
							  REASON_AUTHENTICATION;
	q->session->refused++;
	cause_note_failure(q->entity != NULL ? q->entity : q->near, cause, now);
	if (ratelimit_take(&auth->refusals))
		log_verdict(q, cause);
	return result;
}

static struct result
answer(struct auth *auth, struct verdict *q, int64_t now)
{
	if (q->session->state != SESSION_OPEN)
		return (struct result){ q->request.id, AUTHRES_WITHHELD,
			REASON_NONE };
	q->cause = verify(auth, q, now);
	return account(auth, q, now);
}

/* Only the access log reads a sole secret's row, so prefetch the rows first. */
static void
access_log_group(struct auth *auth, const struct verdict *group, size_t count,
    int64_t now)
{
	const struct verdict *q;

	for (q = group; q < group + count; q++) {
		if (q->session->state == SESSION_OPEN && q->key != NULL) {
			prefetch(q->key);
			prefetch(q->key + 1);
		}
	}
	for (q = group; q < group + count; q++)
		if (q->session->state == SESSION_OPEN)
			access_note(&auth->access,
			    &(struct access){ now, &q->request, q->session->nqn,
				q->session->nqn_len, &q->session->from,
				q->cause, q->key, NULL });
}

/* Reads up to GROUP requests; returns how many, or 0 if one is not allowed. */
static size_t
read_group(struct front *f, struct cursor *in, struct verdict *group)
{
	const struct table *t = f->auth->table;
	struct verdict *q;

	for (q = group; q < group + GROUP && in->left > 0; q++) {
		q->session =
		    session_find(f, batch_get_request(in, &q->request));
		if (in->failed || q->session == NULL ||
		    q->session->state < SESSION_OPEN)
			return 0;
		q->hash = table_hash(t, q->request.responder,
		    q->request.responder_len);
	}
	return (size_t)(q - group);
}

/* Builds the HMAC's input early: hashing stalls on bytes just stored. */
static void
compose(struct verdict *q)
{
	if ((q->fault = request_check(&q->request)) == REQUEST_SOUND)
		dhchap_compose(&q->message, &q->request, q->session->nqn,
		    q->session->nqn_len);
}

/* Separate loops, since TLB misses overlap only if they come close together. */
static void
prepare_group(const struct table *t, struct verdict *group, size_t count)
{
	for (size_t i = 0; i < count; i++)
		index_prefetch(&t->names, group[i].hash);
	for (size_t i = 0; i < count; i++)
		compose(&group[i]);
	for (size_t i = 0; i < count; i++)
		group[i].likely =
		    index_find(&t->names, group[i].hash, &(size_t){ 0 });
	for (size_t i = 0; i < count; i++)
		prefetch(group[i].likely);
}

static void
prefetch_rest(const struct verdict *q)
{
	size_t reach = sizeof(struct entity) + q->request.responder_len + 8;

	/* Its first Ke follows its name, with the states of SHA-256 first. */
	reach += q->request.hash == HASH_SHA256 ? CACHE_LINE :
						  sizeof(struct dhchap_key);
	for (size_t i = CACHE_LINE; q->likely != NULL && i < reach;
	     i += CACHE_LINE)
		prefetch(q->likely + i);
}

const struct latency_bucket latency_buckets[LATENCY_BUCKETS] = {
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
verdict_time(struct auth *auth, uint64_t read_at, size_t verdicts)
{
	uint64_t finished = (uint64_t)clock_now();
	int64_t latency = (int64_t)(finished - MINIMUM(read_at, finished));
	struct counts *c = &auth->counts;
	size_t i = 0;

	while (latency > latency_buckets[i].limit)
		i++;
	c->latencies[i] += verdicts;
	c->latency_sum += (uint64_t)latency * verdicts;
}

/* With a second caller, the compiler would no longer inline a verdict. */
__attribute__((flatten)) int
verdict_batch(void *arg, struct message *m)
{
	struct front *f = arg;
	struct auth *auth = f->auth;
	struct verdict group[GROUP];
	struct result result;
	uint8_t out[RESULTS_MAX * BATCH_RESULT_LEN];
	uint64_t read_at = get_u64(&m->body);
	int64_t now = time(NULL);
	size_t total = 0, count;

	do {
		if ((count = read_group(f, &m->body, group)) == 0)
			return -1;
		prepare_group(auth->table, group, count);
		for (size_t i = 0; i < MINIMUM(count, AHEAD); i++)
			prefetch_rest(&group[i]);
		for (size_t i = 0; i < count; i++) {
			if (i + AHEAD < count)
				prefetch_rest(&group[i + AHEAD]);
			result = answer(auth, &group[i], now);
			batch_put_result(out + BATCH_RESULT_LEN * total++,
			    group[i].session->conn_id, &result);
		}
		if (auth->access.on)
			access_log_group(auth, group, count, now);
	} while (m->body.left > 0);
	chan_send(&f->chan, MSG_RESULTS, -1, out, BATCH_RESULT_LEN * total);
	/* Each write wakes the front end, which costs a dozen verdicts. */
	if (total >= GROUP && chan_queued(&f->chan) >= BATCHES_PER_WRITE)
		chan_hasten(&f->chan);
	verdict_time(auth, read_at, total);
	return 0;
}

enum cause
verdict_single(struct session *s, const struct request *r,
    struct result *result, const struct keyrow **matched)
{
	struct auth *auth = s->front->auth;
	struct verdict q = { .session = s,
		.request = *r,
		.hash =
		    table_hash(auth->table, r->responder, r->responder_len) };

	compose(&q);
	*result = answer(auth, &q, time(NULL));
	*matched = q.key;
	return q.cause;
}

struct result
verdict_account(struct session *s, const struct request *r, struct entity *e,
    enum cause cause)
{
	return account(s->front->auth,
	    &(struct verdict){
		.session = s, .request = *r, .entity = e, .cause = cause },
	    time(NULL));
}
