/*
 * A queue's steps from ICReq to relaying. Until the host has authenticated, the
 * target gets only an ICReq and a Connect that we have encoded.
 */
#include "avegated/relay/relay.h"

/* The limit on sockets that are on their way from the parent. */
#define DIALS_MAX 32

void
admit_dial(struct relay *r)
{
	struct relay_queue *p;

	while (r->dialing < DIALS_MAX && (p = TAILQ_FIRST(&r->dials)) != NULL) {
		TAILQ_REMOVE(&r->dials, p, dial);
		p->dial_waits = false;
		r->dialing++;
		role_dial(&r->role, p->conn.conn_id, &p->info.target);
	}
}

int
admit_icreq(struct relay_queue *p, struct tcp_pdu *f)
{
	if (queue_take_request(&p->queue, f) == -1)
		return -1;
	p->max_r2t = (uint32_t)load_le(f->fields + IC_LIMIT, 4);
	relay_queue_set_stage(p, STAGE_DIALING);
	relay_queue_set_timeout(p, PEER_DEADLINE);
	p->dial_waits = true;
	TAILQ_INSERT_TAIL(&p->relay->dials, p, dial);
	admit_dial(p->relay);
	return 0;
}

void
admit_send_icreq(struct relay_queue *p)
{
	uint8_t fields[PDU_FIELDS_MAX] = { [IC_ALIGNMENT] =
					       p->queue.framing.alignment,
		[IC_DIGESTS] = p->queue.framing.digests };

	store_le(fields + IC_LIMIT, 4, p->max_r2t);
	tcp_pdu_encode(&p->target_framing,
	    &(struct tcp_pdu){ .type = PDU_ICREQ, .fields = fields },
	    relay_buf_insert(&p->up));
	relay_queue_set_stage(p, STAGE_ICREQ_SENT);
}

int
admit_icresp(struct relay_queue *p, struct tcp_pdu *f)
{
	uint8_t digests = f->fields[IC_DIGESTS] & (PDU_HDGST | PDU_DDGST);
	uint8_t alignment = f->fields[IC_ALIGNMENT];
	uint32_t data_max = (uint32_t)load_le(f->fields + IC_LIMIT, 4);

	if (load_le(f->fields + IC_VERSION, 2) != 0 ||
	    alignment > PDU_ALIGNMENT_MAX || data_max == 0 ||
	    (digests & ~p->queue.framing.digests))
		return tcp_pdu_reject(f, FAULT_UNSUPPORTED, 0);
	p->queue.framing.digests = digests;
	p->target_framing = (struct framing){ digests, alignment };
	p->max_transfer = data_max;
	queue_initialise(&p->queue, alignment, data_max);
	relay_queue_set_stage(p, STAGE_READY);
	relay_queue_set_timeout(p, CONNECT_DEADLINE);
	return 0;
}

static void
forward_connect(struct relay_queue *p, enum queue_stage stage)
{
	connect_encode(&p->info.connect, &p->target_framing,
	    relay_buf_insert(&p->up));
	relay_queue_set_stage(p, stage);
}

/* A connection has one Connect, so a refused one is good for nothing more. */
static void
refuse(struct relay_queue *p, uint64_t result, int status)
{
	relay_queue_answer(p, result, status);
	relay_queue_fail(p, NVME_SEQUENCE_ERROR | MAY_RETRY);
}

static void
refuse_here(struct relay_queue *p, enum refusal cause, uint32_t result,
    int status, const char *why)
{
	relay_queue_refused(p, cause, "Connect refused: %s", why);
	refuse(p, result, status);
}

int
admit_connect(struct relay_queue *p, struct nvme_cmd *o)
{
	struct connect *c = &p->info.connect;
	const struct connect identity = *c;
	int status = connect_take(&p->queue, o, c);

	if (status == DEFERRED)
		return status;
	relay_queue_defer(p, o);
	relay_queue_set_stage(p, STAGE_ASKING);
	relay_queue_set_timeout(p, PEER_DEADLINE);
	p->queue.id = c->queue;
	p->target_head = 1;
	if (status != NVME_SUCCESS)
		refuse_here(p, REFUSAL_INVALID, (uint32_t)o->result, status,
		    "it is malformed");
	else if (is_encrypted(p) &&
	    (strcmp(c->host, identity.host) != 0 ||
		strcmp(c->subsystem, identity.subsystem) != 0))
		refuse_here(p, REFUSAL_TLS, 0, NVME_CONNECT_HOST,
		    "its names are not those of its TLS identity");
	else if (!(p->discovery = is_discovery(c)) &&
	    p->relay->authenticator.role == NULL)
		refuse_here(p, REFUSAL_NO_AUTHENTICATOR, 0, NVME_CONNECT_BUSY,
		    "the authenticator is not running");
	else if (lacks_tls(p) && c->queue != 0)
		refuse_here(p, REFUSAL_TLS, 0, NVME_AUTH_REQUIRED,
		    "it is plain, and the listener requires TLS");
	else if (!p->discovery) {
		/* A TLS queue's key has proved its host, so it is never passed.
		 */
		p->info.passed = !is_encrypted(p) && !lacks_tls(p) &&
		    rules_pass(&p->relay->rules, c->host, c->subsystem,
			&p->info.from);
		relay_queue_announce(p, GATE_CONNECT);
	} else if (!p->relay->now.discovery)
		refuse_here(p, REFUSAL_UNKNOWN_SUBSYSTEM, PARAMETER_SUBSYSTEM,
		    NVME_CONNECT_PARAMETER, "discovery is turned off");
	else if (c->queue != 0)
		refuse_here(p, REFUSAL_INVALID, PARAMETER_QUEUE,
		    NVME_CONNECT_PARAMETER, "discovery has no I/O queue");
	else
		forward_connect(p, STAGE_CONNECTING);
	return DEFERRED;
}

int
admit_without_target(struct relay_queue *p, struct nvme_cmd *o)
{
	int status = connect_take(&p->queue, o, &p->info.connect);

	if (status == DEFERRED)
		return status;
	relay_queue_report(p, ATTEMPT_TARGET_DOWN);
	o->result = 0;
	return NVME_CONNECT_BUSY;
}

/* Anybody may ask for discovery, so the busiest address makes room. */
static void
serve_discovery(struct relay_queue *p)
{
	struct relay *r = p->relay;
	struct relay_queue *victim =
	    r->discovery_queues.count >= unproved_share(r) ?
	    srclimit_victim(&r->discovery_queues) :
	    NULL;

	if (victim != NULL) {
		r->counts.of[COUNT_EVICTIONS + EVICT_CROWDED]++;
		relay_queue_log(victim, &r->host_log,
		    "closed: too many discovery connections");
		relay_queue_end(victim);
		srclimit_leave(&victim->conn.limit_entry);
	}
	relay_queue_serve(p);
	p->info.auth.opened = clock_now();
	relay_queue_announce(p, GATE_SERVING);
	if (srclimit_enter(&r->discovery_queues, &p->conn.limit_entry,
		&p->conn.from, p) == -1)
		relay_queue_end(p);
}

static void
ask_for_authentication(struct relay_queue *p)
{
	relay_queue_answer(p,
	    p->info.connect.controller |
		(lacks_tls(p) ? CONNECT_WANTS_TLS : CONNECT_WANTS_AUTH),
	    NVME_SUCCESS);
	p->asked_for_auth = true;
	relay_queue_set_stage(p, STAGE_PROVING);
	relay_queue_set_timeout(p, PEER_DEADLINE);
}

/* The target has taken a passed queue's Connect, and alone judges the host. */
static void
leave_to_target(struct relay_queue *p)
{
	if (p->target_wants_auth)
		ask_for_authentication(p);
	else
		relay_queue_passed(p);
}

static bool
has_target_secret(const struct relay_queue *p)
{
	const struct relay_settings *s = &p->relay->now;

	for (size_t i = 0; i < s->nroutes; i++)
		if (address_equal(&s->routes[i].target, &p->info.target))
			return s->routes[i].has_secret;
	return false;
}

/* Both the host and the target have done their part of the Connect. */
static void
finish(struct relay_queue *p)
{
	if (p->target_wants_auth) {
		target_auth_begin(p);
		return;
	}
	/* Newer releases of nvmet ask nothing of I/O queues. */
	if (p->info.connect.queue == 0 && has_target_secret(p)) {
		p->relay->counts.of[COUNT_UNPROTECTED]++;
		relay_queue_log(p, &p->relay->target_log,
		    "the target asked for no secret, so it is open to this "
		    "name; give the host's entry there the listener's secret");
	}
	relay_queue_serve(p);
}

void
admit_decision(struct relay_queue *p, int status, uint32_t result)
{
	struct connect *c = &p->info.connect;
	const struct auth_state *v = &p->info.auth;

	if (status != NVME_SUCCESS)
		refuse(p, result, status);
	else if (p->stage == STAGE_PASSING)
		relay_queue_serve(p);
	else if (p->stage == STAGE_ASKING && (c->queue == 0 || p->info.passed))
		forward_connect(p, STAGE_CONNECTING);
	else if (p->info.passed)
		leave_to_target(p);
	else {
		/* Drop flow control only if the admin queue has none. */
		if (c->queue != 0) {
			if (!v->no_flow_control)
				c->attributes &=
				    (uint8_t)~CONNECT_NO_FLOW_CONTROL;
			p->no_flow_control =
			    c->attributes & CONNECT_NO_FLOW_CONTROL;
		}
		/* The key of its TLS has proved the host. */
		if (is_encrypted(p))
			admit_proved(p);
		else
			ask_for_authentication(p);
	}
}

/* The target has taken a Connect that the host still waits for. */
static void
take_connected(struct relay_queue *p, uint16_t id, uint16_t head)
{
	struct connect *c = &p->info.connect;
	uint8_t body[3];

	p->no_flow_control = head == NO_FLOW_CONTROL &&
	    (c->attributes & CONNECT_NO_FLOW_CONTROL);
	if (c->queue != 0) {
		leave_to_target(p);
		return;
	}
	c->controller = id;
	if (p->discovery) {
		serve_discovery(p);
		return;
	}
	store_le(body, 2, id);
	body[2] = p->no_flow_control;
	relay_queue_notify(p, GATE_OPENED, body, sizeof(body));
	relay_queue_set_stage(p, STAGE_OPENED);
}

void
admit_completion(struct relay_queue *p, const uint8_t *cqe)
{
	int status = (int)(load_le(cqe + CQE_STATUS, 2) >> 1);
	uint16_t head = (uint16_t)load_le(cqe + CQE_HEAD, 2);
	uint64_t result = load_le(cqe, 8);
	bool joining = p->stage == STAGE_JOINING;

	p->target_head = head;
	p->target_wants_auth = result & CONNECT_WANTS_AUTH;
	if (load_le(cqe + CQE_ID, 2) != p->info.connect.id)
		relay_queue_lose_target(p,
		    "it completed a command that it was not sent");
	else if ((status & NVME_STATUS_MASK) != NVME_SUCCESS) {
		relay_queue_refused(p, REFUSAL_TARGET,
		    "the target refused Connect: %s (status %03xh)",
		    connect_status_text(status & NVME_STATUS_MASK),
		    status & NVME_STATUS_MASK);
		/* MAY_RETRY adds no DNR, so the target's own bit decides. */
		status |= MAY_RETRY;
		relay_queue_answer(p, joining ? 0 : result, status);
		relay_queue_fail(p,
		    joining ? status : NVME_SEQUENCE_ERROR | MAY_RETRY);
	} else if (result & CONNECT_WANTS_TLS)
		relay_queue_lose_target(p,
		    "it requires TLS, but the link to a target must be plain");
	else if (p->target_wants_auth && p->discovery)
		relay_queue_lose_target(p,
		    "it asks for authentication of discovery");
	else if (p->target_wants_auth && !p->info.passed &&
	    !has_target_secret(p))
		relay_queue_fault_target(p, REFUSAL_TARGET_SECRET,
		    "it asks for authentication itself, but its listener has "
		    "no \"secret\"");
	else if (joining)
		finish(p);
	else
		take_connected(p, (uint16_t)result, head);
}

void
admit_proved(struct relay_queue *p)
{
	p->proved = true;
	/* The host comes back with TLS, and never uses this controller. */
	if (!is_encrypted(p) &&
	    p->info.auth.evidence.concatenation != CONCAT_NONE) {
		relay_queue_answer_auth(p, 0);
		relay_queue_fail(p, NVME_AUTH_REQUIRED);
	} else if (lacks_tls(p))
		relay_queue_fail(p, NVME_AUTH_REQUIRED);
	else if (p->target.fd == -1) {
		relay_queue_report(p, ATTEMPT_TARGET_DOWN);
		relay_queue_fail(p, NVME_INTERNAL_ERROR);
	} else if (p->info.connect.queue == 0)
		finish(p);
	else
		forward_connect(p, STAGE_JOINING);
}
