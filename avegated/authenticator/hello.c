/*
 * Finds the TLS PSK for a ClientHello: among the generated keys, or at the AVE.
 * Anybody can send one, so those for the AVE take turns by address, and only a
 * few a second may open a link in vain.
 */
#include "avegated/authenticator/authenticator.h"

/* The queries under way, by whether they must open their link. */
static const size_t queries_max[2] = { 64, 16 };
/* For this long, a query that opened a link in vain still counts. */
#define PENALTY SECOND
#define KEY_LIFETIME (600 * SECOND)
#define SWEEP_INTERVAL (30 * SECOND)

static void
answer(struct gate_session *s, const uint8_t *psk, size_t len)
{
	struct buf b = { 0 };

	buf_u64(&b, s->conn_id);
	buf_put(&b, psk, len);
	chan_send_buf(&s->relay->chan, GATE_TLS_PSK, -1, &b);
	s->busy = false;
}

static void
refuse(struct gate_session *s, int cause, const char *why)
{
	struct authenticator *a = s->relay->authenticator;

	gate_session_note_refusal(s, cause);
	if (ratelimit_take(&a->refusals))
		log_warning("%s: %s, for %s: TLS refused: %s",
		    ADDRESS_TEXT(&s->info.from), HOST_OF(&s->info),
		    SUBSYSTEM_OF(&s->info), why);
	answer(s, NULL, 0);
	gate_session_free(s);
}

/* A binder covers the client's random bytes, so an honest one never recurs. */
static bool
replayed(struct authenticator *a, const uint8_t *binder, bool remember)
{
	uint64_t tag = load_le(binder, 8);
	uint64_t *slot =
	    &a->hellos
		 .binders[load_le(binder + 8, 4) % nitems(a->hellos.binders)];
	bool seen = *slot == tag;

	if (remember)
		*slot = tag;
	return seen;
}

static void
grant(struct gate_session *s, const uint8_t *psk, enum dialect dialect)
{
	struct authenticator *a = s->relay->authenticator;
	struct auth_state *v = &s->info.auth;

	if (replayed(a, v->evidence.response, true)) {
		refuse(s, REFUSAL_TLS, "its ClientHello is a replay");
		return;
	}
	answer(s, psk, hash_len(v->evidence.hash));
	v->dialect = dialect;
	s->awaits_connect = true;
	s->query = (struct ave_query){ .names = &s->info.connect, .owner = s };
	a->hellos.granted++;
}

static void
use_generated(struct gate_session *s, struct host_identity *id)
{
	static const enum dialect dialects[] = { DIALECT_RFC8446,
		DIALECT_LINUX };
	struct generated_keys *set = &s->relay->authenticator->generated;
	struct generated *g = generated_find(set, id);
	struct auth_state *v = &s->info.auth;
	uint8_t psk[HASH_MAX];
	size_t i = 0;

	if (g == NULL) {
		refuse(s, ATTEMPT_LOST_KEY,
		    "no such key was made here, or it has ended");
		return;
	}
	while (i < nitems(dialects) &&
	    (hostpsk_tls(id, dialects[i], g->key.psk, hash_len(id->suite),
		 psk) == -1 ||
		!hostpsk_binds(id->suite, psk, v->evidence.challenge,
		    v->evidence.response)))
		i++;
	if (i == nitems(dialects))
		refuse(s, REFUSAL_TLS,
		    "it does not have the key that it names");
	else {
		v->key = g->key.id;
		generated_touch(set, g);
		grant(s, psk, dialects[i]);
	}
	explicit_bzero(psk, sizeof(psk));
}

static void
on_answer(void *arg, int status, const char *error)
{
	struct gate_session *s = arg;
	struct authenticator *a = s->relay->authenticator;
	struct ave_answer got = s->query.answer;
	bool opened = s->hello_slots == &a->hellos.busy[true];
	int cause;

	explicit_bzero(&s->query.answer, sizeof(got));
	gate_session_end_hello(s);
	if (status == AVE_OK &&
	    got.len == hash_len(s->info.auth.evidence.hash)) {
		a->hellos.opened -= opened && a->hellos.opened > 0;
		grant(s, got.bytes,
		    got.dialect == DIALECT_LIBNVME ? DIALECT_LIBNVME :
						     DIALECT_RFC8446);
	} else {
		if (opened)
			links_close_idle(&a->links, s->info.connect.subsystem);
		cause = verdict_cause(status == AVE_OK ? AVE_REFUSED : status,
		    &got, &error);
		refuse(s, tls_cause(cause),
		    cause == ATTEMPT_REFUSED ?
			"a configured key needs a delegation, which the AVE "
			"has not given" :
			error);
	}
	explicit_bzero(&got, sizeof(got));
}

static void
ask(struct authenticator *a, struct gate_session *s, bool opens)
{
	s->hello_slots = &a->hellos.busy[opens];
	++*s->hello_slots;

	s->query.evidence = &s->info.auth.evidence;
	s->query.extra.flags = AVE_ASK_TLS_PSK;
	s->query.done = on_answer;
	/* The host retries a failed handshake, so no outage is waited out. */
	s->query.recheck = s->query.urgent = true;
	ave_query_run(&a->links, &s->query);
}

static void
on_next(int fd, short what, void *arg)
{
	struct authenticator *a = arg;
	struct hellos *h = &a->hellos;
	struct gate_session *s;
	int64_t now = clock_now();

	if (now >= h->penalty_ends)
		h->opened = 0;
	while (h->busy[false] < queries_max[false] &&
	    (s = srclimit_next(&h->queues[false])) != NULL) {
		srclimit_leave(&s->limit_entry);
		ask(a, s, false);
	}
	while (h->opened < queries_max[true] &&
	    h->busy[true] < queries_max[true] &&
	    (s = srclimit_next(&h->queues[true])) != NULL) {
		bool opens = !links_have(&a->links, s->info.connect.subsystem);

		srclimit_leave(&s->limit_entry);
		if (opens && h->opened++ == 0)
			h->penalty_ends = now + PENALTY;
		ask(a, s, opens);
	}
	if (h->queues[true].count > 0 && h->opened >= queries_max[true])
		timer_start(&h->next, h->penalty_ends - now);
}

void
hello_asked(struct gate_session *s, struct host_identity *id)
{
	struct authenticator *a = s->relay->authenticator;
	const struct connect *c = &s->info.connect;
	struct evidence *e = &s->info.auth.evidence;
	struct srclimit *queue =
	    &a->hellos.queues[!links_have(&a->links, c->subsystem)];

	e->is_binder = true;
	e->concatenation = id->version;
	if (keyring_login(&a->now.keyring, c->subsystem) == NULL)
		refuse(s, REFUSAL_UNKNOWN_SUBSYSTEM,
		    "no \"subsystem\" line names it");
	else if (replayed(a, e->response, false))
		refuse(s, REFUSAL_TLS, "its ClientHello is a replay");
	else if (id->generated)
		use_generated(s, id);
	else if (srclimit_enter(queue, &s->limit_entry, &s->info.from, s) == -1)
		refuse(s, REFUSAL_FULL, "out of memory");
	else {
		srclimit_wait(queue, &s->limit_entry);
		timer_soon(&a->hellos.next);
	}
}

static void
on_sweep(int fd, short what, void *arg)
{
	struct authenticator *a = arg;
	const struct gate_session *s;

	for (size_t i = 0; a->generated.by_id.count > 0 && i < PREFORK_MAX; i++)
		for (size_t at = 0;
		     (s = index_each(&a->relays[i].sessions, &at)) != NULL;)
			generated_touch(&a->generated,
			    generated_by_id(&a->generated, s->info.auth.key));
	generated_expire(&a->generated,
	    clock_now() - KEY_LIFETIME - SWEEP_INTERVAL);
	timer_start(&a->hellos.sweep, SWEEP_INTERVAL);
}

void
hellos_init(struct authenticator *a)
{
	generated_init(&a->generated);
	for (size_t i = 0; i < nitems(a->hellos.queues); i++)
		srclimit_init(&a->hellos.queues[i]);
	evtimer_set(&a->hellos.next, on_next, a);
	evtimer_set(&a->hellos.sweep, on_sweep, a);
	timer_start(&a->hellos.sweep, SWEEP_INTERVAL);
}
