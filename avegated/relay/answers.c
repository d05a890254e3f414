/* Messages from the authenticator, and what happens when it is lost. */
#include "avegated/relay/relay.h"

/* The message's queue, or NULL if that has closed or failed meanwhile. */
static struct relay_queue *
take_queue(struct relay *r, struct message *m)
{
	struct relay_queue *p = conn_table_find(&r->conns, get_u64(&m->body));

	return p != NULL && p->announced ? p : NULL;
}

static int
on_decision(void *arg, struct message *m)
{
	struct relay_queue *p = take_queue(arg, m);
	uint32_t status = get_u32(&m->body), result = get_u32(&m->body);
	struct auth_state v;

	get_copy(&m->body, &v, sizeof(v));
	if (!cursor_done(&m->body) ||
	    (status & ~(MAY_RETRY | NVME_STATUS_MASK)) ||
	    (p != NULL && status == NVME_SUCCESS &&
		(v.protection != PROTECTION_NONE) != is_encrypted(p)) ||
	    (p != NULL && p->stage != STAGE_ASKING &&
		p->stage != STAGE_OPENED && p->stage != STAGE_PASSING))
		return -1;
	if (p != NULL) {
		p->info.auth = v;
		relay_queue_set_timeout(p, PEER_DEADLINE);
		admit_decision(p, (int)status, result);
		relay_queue_wake(p);
	}
	return 0;
}

static int
on_step(void *arg, struct message *m)
{
	struct relay_queue *p = take_queue(arg, m);
	struct step step = { .outcome = get_u8(&m->body) };
	struct auth_state v;

	get_copy(&m->body, &v, sizeof(v));
	if (m->body.failed || step.outcome >= OUTCOME_ASKING ||
	    (p != NULL && !p->asking))
		return -1;
	if (p == NULL)
		return 0;
	p->asking = false;
	/* The wait for the authenticator does not count against the host. */
	if (p->deadline != NEVER)
		relay_queue_set_timeout(p, p->deadline - p->asked_at);
	v.capsule = MAXIMUM(v.capsule, p->info.auth.capsule);
	p->info.auth = v;
	buf_put(&step.message, m->body.p, m->body.left);
	(p->stage == STAGE_TARGET_AUTH ? target_auth_step : prove_step)(p,
	    &step);
	relay_queue_wake(p);
	return 0;
}

static int
on_tls_psk(void *arg, struct message *m)
{
	struct relay_queue *p = take_queue(arg, m);

	if (m->body.failed || !WITH_PSK)
		return -1;
	return p != NULL ? host_handshake_answer(p, m->body) : 0;
}

static int
on_close(void *arg, struct message *m)
{
	struct relay *r = arg;
	struct relay_queue *p = take_queue(r, m);
	bool if_held = get_u8(&m->body) != 0;
	const char *why = get_str(&m->body, 255);

	if (p != NULL && !(if_held && p->stage == STAGE_RELAYING)) {
		if (r->role.verbose)
			relay_queue_log(p, &r->close_log, "closed: %s", why);
		relay_queue_end(p);
	}
	return cursor_done(&m->body) ? 0 : -1;
}

static int
on_disconnect(void *arg, struct message *m)
{
	struct relay *r = arg;
	const char *nqn = get_str(&m->body, NQN_MAX);
	uint8_t body[4];
	uint32_t closed = 0;
	struct relay_queue *p;

	if (!cursor_done(&m->body) || *nqn == '\0')
		return -1;
	for (size_t at = 0; (p = conn_table_each(&r->conns, &at)) != NULL;) {
		if (relay_queue_has_target(p) &&
		    strcmp(p->info.connect.host, nqn) == 0) {
			relay_queue_end(p);
			closed++;
		}
	}
	store_le(body, sizeof(body), closed);
	chan_send(&r->authenticator, GATE_DISCONNECTED, -1, body, sizeof(body));
	return 0;
}

static int
on_known_host(void *arg, struct message *m)
{
	bool passed = get_u8(&m->body) != 0;
	struct address from;

	get_copy(&m->body, &from, sizeof(from));
	if (!cursor_done(&m->body))
		return -1;
	known_note(arg, &from, passed);
	return 0;
}

static bool
is_served(const struct relay_queue *p)
{
	return p->stage == STAGE_JOINING || p->stage == STAGE_RELAYING;
}

/* The authenticator is gone. Relayed queues go on; the rest must try again. */
static void
on_end(void *arg, const char *why)
{
	struct relay *r = arg;
	struct relay_queue *p;

	if (why != NULL) {
		log_error("lost the channel to the authenticator: %s", why);
		chan_send(&r->role.parent, MSG_LINK_LOST, -1, NULL, 0);
	}
	for (size_t at = 0; (p = conn_table_each(&r->conns, &at)) != NULL;) {
		if (!p->announced)
			continue;
		p->announced = p->asking = false;
		if (p->stage < STAGE_READY)
			relay_queue_end(p);
		else if (!is_served(p))
			relay_queue_fail(p, NVME_INTERNAL_ERROR);
		else if (p->stage == STAGE_RELAYING) {
			prove_abort(p);
			relay_queue_wake(p);
		}
	}
}

static const struct route routes[] = {
	{ GATE_DECISION, ANY_PHASE, 16 + sizeof(struct auth_state), false,
	    on_decision },
	{ GATE_STEP, ANY_PHASE, 4096, false, on_step },
	{ GATE_TLS_PSK, ANY_PHASE, 8 + HASH_MAX, false, on_tls_psk },
	{ GATE_GENERATED, ANY_PHASE, sizeof(struct generated_key), false,
	    keys_on_new },
	{ GATE_GENERATED_END, ANY_PHASE, 8, false, keys_on_end },
	{ GATE_PROBE, ANY_PHASE, 0, false, probe_on_round },
	{ GATE_CLOSE, ANY_PHASE, 512, false, on_close },
	{ GATE_DISCONNECT, ANY_PHASE, 512, false, on_disconnect },
	{ GATE_KNOWN_HOST, ANY_PHASE, 1 + sizeof(struct address), false,
	    on_known_host },
};

int
answers_attach(struct relay *r, int fd)
{
	static const struct chan_role role = { ROUTES(routes),
		.closed = on_end };
	struct relay_queue *p;

	chan_close(&r->authenticator);
	on_end(r, NULL);
	if (chan_open(&r->authenticator, fd, &role, r) == -1)
		return -1;
	keys_restore(r);
	for (size_t at = 0; (p = conn_table_each(&r->conns, &at)) != NULL;)
		if (is_served(p))
			relay_queue_announce(p, GATE_SERVING);
	chan_send(&r->authenticator, GATE_RESTORED, -1, NULL, 0);
	r->known.reported = 0;
	known_report(r);
	return 0;
}
