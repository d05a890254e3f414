/* Decides on each Connect. Nothing here waits for a key exchange. */
#include "avegated/authenticator/authenticator.h"

static void
decide(struct gate_session *s, int status, uint32_t result)
{
	struct buf b = { 0 };

	buf_u64(&b, s->conn_id);
	buf_u32(&b, status);
	buf_u32(&b, result);
	buf_put(&b, &s->info.auth, sizeof(s->info.auth));
	chan_send_buf(&s->relay->chan, GATE_DECISION, -1, &b);
	s->busy = false;
}

static void
refuse(struct gate_session *s, int cause, int status, uint32_t result,
    const char *why)
{
	struct authenticator *a = s->relay->authenticator;

	a->connects_refused++;
	gate_session_note_refusal(s, cause);
	if (ratelimit_take(&a->refusals))
		log_warning("%s: %s, for queue %u of %s: Connect refused: %s",
		    ADDRESS_TEXT(&s->info.from), HOST_OF(&s->info),
		    s->info.connect.queue, SUBSYSTEM_OF(&s->info), why);
	decide(s, status, result);
	gate_session_free(s);
}

static bool
is_encrypted(const struct gate_session *s)
{
	return s->info.auth.protection != PROTECTION_NONE;
}

static struct generated *
key_of(const struct gate_session *s)
{
	return generated_by_id(&s->relay->authenticator->generated,
	    s->info.auth.key);
}

/* Serves a queue that needs no transaction: it is passed, or its key is proof.
 */
static void
serve(struct gate_session *s)
{
	const char *excess = gate_session_excess(s);

	if (excess != NULL) {
		refuse(s, REFUSAL_FULL, NVME_CONNECT_BUSY, 0, excess);
		return;
	}
	attempt_note(&s->relay->authenticator->attempts, &s->info,
	    is_encrypted(s) ? ATTEMPT_ACCEPTED : ATTEMPT_PASSED, AT_CONNECT);
	if (is_encrypted(s))
		work_accept(s);
	else {
		admission_served(s);
		gate_session_serve(s);
		s->info.auth.capsule = s->controller->info.auth.capsule;
	}
	decide(s, NVME_SUCCESS, 0);
}

static void
on_key_verdict(void *arg, int status, const char *error)
{
	struct gate_session *s = arg;
	int cause;

	if (status == AVE_OK) {
		if (s->info.connect.queue == 0)
			decide(s, NVME_SUCCESS, 0);
		else
			serve(s);
		return;
	}
	cause = verdict_cause(status, &s->query.answer, &error);
	if (status == AVE_REFUSED)
		generated_end(&s->relay->authenticator->generated, key_of(s));
	refuse(s, s->info.auth.evidence.is_binder ? tls_cause(cause) : cause,
	    status == AVE_REFUSED ? NVME_CONNECT_HOST : NVME_CONNECT_BUSY, 0,
	    error);
}

/*
 * The proof behind a TLS key may be older than its host's revocation, or come
 * from a relay's copy of a generated key. So each Connect has it verified anew.
 */
static void
verify_key(struct gate_session *s)
{
	struct authenticator *a = s->relay->authenticator;

	s->round = a->rounds.count;
	s->query.evidence = &s->info.auth.evidence;
	s->query.extra.flags = recheck_flags(s->query.evidence);
	s->query.done = on_key_verdict;
	ave_query_run(&a->links, &s->query);
}

static void
on_link(void *arg, int status, const char *error)
{
	struct gate_session *s = arg;

	if (status == AVE_OK)
		decide(s, NVME_SUCCESS, 0);
	else
		refuse(s, verdict_cause(status, NULL, NULL), NVME_CONNECT_BUSY,
		    0, error);
}

/* A host does not retry its first Connect, so a link is worth waiting for. */
static void
await_link(struct gate_session *s)
{
	if (s->info.passed) {
		decide(s, NVME_SUCCESS, 0);
		return;
	}
	s->query.evidence = NULL;
	s->query.done = on_link;
	ave_query_run(&s->relay->authenticator->links, &s->query);
}

static void
admit_io(struct gate_session *s)
{
	const struct gate_controller *c =
	    gate_controller_find(s->relay->authenticator, &s->info);

	if (c == NULL || c->admin == NULL || !c->admin->served ||
	    !c->info.passed != !s->info.passed ||
	    c->info.auth.protection != s->info.auth.protection ||
	    strcmp(c->info.connect.host, s->info.connect.host) != 0) {
		refuse(s, REFUSAL_UNKNOWN_CONTROLLER,
		    NVME_CONNECT_PARAMETER | MAY_RETRY, PARAMETER_CONTROLLER,
		    "that host has not authenticated such a controller here");
		return;
	}
	/* Linux has opened all I/O queues by now; the relays count them. */
	admission_end(c->admin);
	/* The evidence is each queue's own. */
	s->info.auth.controller = c->info.auth.controller;
	s->info.auth.opened = c->info.auth.opened;
	s->info.auth.no_flow_control = c->info.auth.no_flow_control;
	if (gate_session_join(s) == -1)
		refuse(s, REFUSAL_FULL, NVME_CONNECT_BUSY, 0, "out of memory");
	else if (is_encrypted(s))
		verify_key(s);
	else /* An outage holds the Reply: a refusal would make SPDK reset. */
		decide(s, NVME_SUCCESS, 0);
}

void
connect_asked(struct gate_session *s)
{
	struct authenticator *a = s->relay->authenticator;
	const struct connect *c = &s->info.connect;
	const char *excess = gate_session_excess(s);
	bool passed = s->info.passed;
	const struct generated *g = key_of(s);

	if (g != NULL)
		s->info.auth.evidence = g->key.evidence;
	if (s->info.auth.protection == PROTECTION_GENERATED && g == NULL)
		refuse(s, ATTEMPT_LOST_KEY, NVME_CONNECT_BUSY, 0,
		    "its key has ended");
	else if (is_discovery(c) ||
	    (!passed && keyring_login(&a->now.keyring, c->subsystem) == NULL))
		refuse(s, REFUSAL_UNKNOWN_SUBSYSTEM, NVME_CONNECT_PARAMETER,
		    PARAMETER_SUBSYSTEM, "no \"subsystem\" line names it");
	/* Hosts know the subsystem's secret, so its name proves nothing. */
	else if (!passed && strcmp(c->host, c->subsystem) == 0)
		refuse(s, REFUSAL_INVALID, NVME_CONNECT_HOST, 0,
		    "a host cannot have the subsystem's name");
	else if (excess != NULL)
		refuse(s, REFUSAL_FULL, NVME_CONNECT_BUSY, 0, excess);
	else if (c->queue != 0)
		admit_io(s);
	else
		admission_request(s);
}

void
connect_admitted(struct gate_session *s, const char *refusal)
{
	struct authenticator *a = s->relay->authenticator;

	if (refusal != NULL || (refusal = gate_session_excess(s)) != NULL)
		refuse(s, REFUSAL_FULL, NVME_CONNECT_BUSY, 0, refusal);
	else if (is_encrypted(s))
		verify_key(s);
	else if (links_have(&a->links, s->info.connect.subsystem))
		await_link(s);
	else /* A made-up subsystem NQN must not cost a link. */
		decide(s, NVME_SUCCESS, 0);
}

void
connect_opened(struct gate_session *s, uint16_t id, bool no_flow_control)
{
	struct auth_state *v = &s->info.auth;

	s->info.connect.controller = id;
	arc4random_buf(&v->controller, sizeof(v->controller));
	v->opened = clock_now();
	v->no_flow_control = no_flow_control;
	if (gate_session_join(s) == -1)
		refuse(s, REFUSAL_FULL, NVME_CONNECT_BUSY, 0, "out of memory");
	else if (is_encrypted(s))
		serve(s);
	else
		await_link(s);
}

void
connect_passed(struct gate_session *s)
{
	serve(s);
}

void
connect_restore(struct gate_session *s)
{
	const struct keyring *ring = &s->relay->authenticator->now.keyring;
	const struct auth_state *v = &s->info.auth;
	bool passed = s->info.passed;
	bool proved = v->proved > 0 && hash_len(v->evidence.hash) > 0 &&
	    v->evidence.group < FFDHE_GROUPS;
	struct auth_state *all;

	gate_session_serve(s);
	if (is_discovery(&s->info.connect))
		return;
	if (!passed && keyring_login(ring, s->info.connect.subsystem) == NULL)
		gate_session_close(s, "its subsystem is no longer served");
	else if ((passed ? v->proved != 0 || is_encrypted(s) : !proved) ||
	    gate_session_join(s) == -1)
		gate_session_close(s, "its controller cannot be restored");
	else {
		all = &s->controller->info.auth;
		all->capsule = MAXIMUM(all->capsule, v->capsule);
		recheck_start(s);
	}
}
