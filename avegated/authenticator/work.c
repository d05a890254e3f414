/*
 * Runs the DH-HMAC-CHAP transactions. A key exchange takes milliseconds, so
 * messages are queued, and other events are served between time slices.
 */
#include "avegated/authenticator/authenticator.h"

#define SLICE MILLISECOND

void
work_accept(struct gate_session *s)
{
	struct auth_state *v = &s->info.auth;

	if (!s->served)
		admission_served(s);
	gate_session_serve(s);
	s->verified = true;
	v->proved = clock_now();
	/* From another relay, the Connect may have overtaken GATE_CAPSULE. */
	v->capsule = s->controller->info.auth.capsule;
	recheck_start(s);
}

/* Keeps the key that the transaction has made. False without memory. */
static bool
keep_key(struct gate_session *s)
{
	const struct transaction *t = &s->transaction;
	struct generated_key k = { .identity = { .version = 1,
				       .suite = t->evidence.hash,
				       .generated = true },
		.evidence = t->evidence };
	struct generated *g = NULL;
	uint8_t psk[HASH_MAX];

	do
		arc4random_buf(&k.id, sizeof(k.id));
	while (k.id == 0);
	memcpy(k.identity.host, s->info.connect.host, NQN_SIZE);
	memcpy(k.identity.subsystem, s->info.connect.subsystem, NQN_SIZE);
	memcpy(k.psk, t->generated, sizeof(k.psk));
	if (hostpsk_tls(&k.identity, DIALECT_RFC8446, k.psk,
		hash_len(k.identity.suite), psk) == 0 &&
	    (g = generated_add(&s->relay->authenticator->generated, &k,
		 &s->relay->chan)) != NULL)
		chan_send(g->keeper, GATE_GENERATED, -1, &k, sizeof(k));
	explicit_bzero(&k, sizeof(k));
	explicit_bzero(psk, sizeof(psk));
	return g != NULL;
}

static void
note_success(struct gate_session *s)
{
	struct authenticator *a = s->relay->authenticator;
	const struct evidence *e = &s->transaction.evidence;
	struct auth_state *v = &s->info.auth;

	a->verdicts[VERDICT_ACCEPTED]++;
	v->two_way = s->transaction.two_way;
	if (e->concatenation != CONCAT_NEW)
		attempt_note(&a->attempts, &s->info, ATTEMPT_ACCEPTED,
		    s->served ? AT_RENEWAL : AT_CONNECT);
	/* A TLS queue goes on resting on the proof of its own key. */
	if (v->protection == PROTECTION_NONE) {
		v->evidence = *e;
		if (e->concatenation == CONCAT_NONE)
			work_accept(s);
	}
	if (a->role.verbose && ratelimit_take(&a->successes))
		log_info("%s: %s authenticated %s with %s and %s, for queue %u "
			 "of %s",
		    ADDRESS_TEXT(&s->info.from), HOST_OF(&s->info),
		    v->two_way ? "both ways" : "one way",
		    auth_hash_name(e->hash), auth_group_name(e->group),
		    s->info.connect.queue, SUBSYSTEM_OF(&s->info));
}

static void
note_failure(struct gate_session *s, const struct step *step)
{
	struct authenticator *a = s->relay->authenticator;
	bool undecided = step->outcome == OUTCOME_UNDECIDED;

	a->verdicts[undecided ? VERDICT_UNDECIDED : VERDICT_REFUSED]++;
	attempt_note(&a->attempts, &s->info, step->cause,
	    s->served ? AT_RENEWAL : AT_CONNECT);
	if (ratelimit_take(&a->refusals))
		log_warning("%s: %s, for %s, %s: %s",
		    ADDRESS_TEXT(&s->info.from), HOST_OF(&s->info),
		    SUBSYSTEM_OF(&s->info),
		    undecided ? "must try later: no verdict" : "refused",
		    step->why);
}

static void
send_step(struct gate_session *s, struct step step)
{
	struct buf b = { 0 };

	buf_u64(&b, s->conn_id);
	buf_u8(&b, step.outcome);
	buf_put(&b, &s->info.auth, sizeof(s->info.auth));
	buf_put(&b, step.message.data, step.message.len);
	chan_send_buf(&s->relay->chan, GATE_STEP, -1, &b);
	buf_free(&step.message);
	s->busy = false;
}

/* Counts and logs a step, and sends it to the relay. May free the session. */
static void
take_step(struct gate_session *s, struct step step)
{
	const char *excess = gate_session_excess(s);

	if (step.outcome != OUTCOME_REFUSED && step.message.failed)
		step = (struct step){ OUTCOME_UNDECIDED, step.message,
			"out of memory", REFUSAL_FULL };
	if (step.outcome == OUTCOME_PROVED && excess != NULL)
		step = (struct step){ OUTCOME_UNDECIDED, step.message, excess,
			REFUSAL_FULL };
	if (step.outcome == OUTCOME_PROVED &&
	    s->transaction.evidence.concatenation != CONCAT_NONE &&
	    !keep_key(s))
		step = (struct step){ OUTCOME_UNDECIDED, step.message,
			"out of memory", REFUSAL_FULL };
	if (step.outcome == OUTCOME_PROVED)
		note_success(s);
	else if (step.outcome != OUTCOME_CONTINUE)
		note_failure(s, &step);
	else if (!s->served && s->info.auth.protection == PROTECTION_NONE)
		/* The relay needs it if the transaction gets no verdict. */
		s->info.auth.evidence.concatenation =
		    s->transaction.evidence.concatenation;
	/* Linux tries again between the writes of its two new secrets. */
	if (s->served && step.cause == ATTEMPT_RESPONSE_REJECTED) {
		transaction_end(&s->transaction);
		step.outcome = OUTCOME_CONTINUE;
	}
	send_step(s, step);
	if (step.outcome == OUTCOME_REFUSED ||
	    step.outcome == OUTCOME_ABANDONED)
		gate_session_free(s);
	else if (step.outcome != OUTCOME_CONTINUE)
		transaction_end(&s->transaction);
}

static void
on_verdict(void *arg, int status, const char *error)
{
	struct gate_session *s = arg;

	take_step(s,
	    transaction_judge(&s->transaction, status, &s->query.answer,
		error));
}

static uint8_t
allowed_concatenation(const struct gate_session *s)
{
	if (s->info.connect.queue != 0 || s->info.tls == TLS_NONE)
		return CONCAT_NONE;
	if (s->info.auth.protection == PROTECTION_GENERATED)
		return CONCAT_REPLACE;
	return s->served ? CONCAT_NONE : CONCAT_NEW;
}

static void
run_message(struct authenticator *a, struct gate_session *s)
{
	const struct connect *c = &s->info.connect;
	const struct auth_params params = { c->host, c->subsystem,
		a->now.settings.hashes, a->now.settings.groups,
		keyring_secret(&a->now.keyring, c->subsystem, c->host),
		"it wants two-way authentication, for which the subsystem "
		"needs a secret, here or in an AVE that has delegated to it",
		&a->sequence, &a->dh_cache, allowed_concatenation(s),
		s->info.tls >= TLS_REQUIRED && !s->served };
	bool from_target = s->flags & MESSAGE_FROM_TARGET;
	struct step step = from_target ?
	    reply_to_target(s) :
	    transaction_take(&s->transaction, &params, s->message.data,
		s->message.len, s->flags);

	srclimit_leave(&s->limit_entry);
	buf_free(&s->message);
	if (from_target)
		send_step(s, step);
	else if (step.outcome != OUTCOME_ASKING)
		take_step(s, step);
	else {
		s->query.evidence = &s->transaction.evidence;
		s->query.done = on_verdict;
		s->query.extra = transaction_extra(&s->transaction);
		s->round = a->rounds.count;
		ave_query_run(&a->links, &s->query);
	}
}

/* Begun transactions go first, so that under load they do not time out. */
static void
on_work(int fd, short what, void *arg)
{
	struct authenticator *a = arg;
	int64_t end = clock_now() + SLICE;
	struct gate_session *s;

	do {
		if ((s = srclimit_next(&a->work_queues[true])) == NULL &&
		    (s = srclimit_next(&a->work_queues[false])) == NULL)
			return;
		run_message(a, s);
	} while (clock_now() < end);
	timer_start(&a->work, 0);
}

void
work_add(struct gate_session *s)
{
	struct authenticator *a = s->relay->authenticator;
	bool begun = (s->flags & MESSAGE_FROM_TARGET) ||
	    (!(s->flags & MESSAGE_RESTART) &&
		s->transaction.awaited != AUTH_NEGOTIATE);
	struct srclimit *queue = &a->work_queues[begun];

	if (s->message.failed ||
	    srclimit_enter(queue, &s->limit_entry, &s->info.from, s) == -1) {
		buf_free(&s->message);
		take_step(s,
		    (struct step){ .outcome = OUTCOME_UNDECIDED,
			.why = "out of memory",
			.cause = REFUSAL_FULL });
		return;
	}
	srclimit_wait(queue, &s->limit_entry);
	timer_start(&a->work, 0);
}

void
work_init(struct authenticator *a)
{
	for (size_t i = 0; i < nitems(a->work_queues); i++)
		srclimit_init(&a->work_queues[i]);
	evtimer_set(&a->work, on_work, a);
	a->sequence = arc4random();
}
