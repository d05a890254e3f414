/*
 * The target gets an ICReq and a Connect that we have encoded, and nothing of
 * the host's own, until the host has authenticated.
 */
#include "avegated/relay/relay.h"

/* Descriptors on their way from the parent. */
#define DIALS_MAX 32

static void
enter(struct pair *p, enum pair_stage stage, int64_t time)
{
	p->stage = stage;
	p->deadline = clock_now() + time;
	visitor_retime(&p->visitor);
}

void
admit_dial(struct relay *r)
{
	struct pair *p;

	while (r->dialing < DIALS_MAX && (p = TAILQ_FIRST(&r->dials)) != NULL) {
		TAILQ_REMOVE(&r->dials, p, dial);
		p->dial_waits = false;
		r->dialing++;
		role_dial(&r->role, p->visitor.ticket, &p->dossier.target);
	}
}

int
admit_request(struct pair *p, struct frame *f)
{
	if (queue_take_request(&p->queue, f) == -1)
		return -1;
	p->max_r2t = (uint32_t)load_le(f->fields + IC_LIMIT, 4);
	enter(p, PAIR_DIALING, PEER_DEADLINE);
	p->dial_waits = true;
	TAILQ_INSERT_TAIL(&p->relay->dials, p, dial);
	admit_dial(p->relay);
	return 0;
}

void
admit_greet(struct pair *p)
{
	uint8_t fields[FRAME_FIELDS_MAX] = { [IC_ALIGNMENT] =
						 p->queue.framing.alignment,
		[IC_DIGESTS] = p->queue.framing.digests };

	store_le(fields + IC_LIMIT, 4, p->max_r2t);
	frame_encode(&p->target_framing,
	    &(struct frame){ .type = FRAME_ICREQ, .fields = fields },
	    lane_insert(&p->up));
	p->stage = PAIR_GREETING;
}

int
admit_response(struct pair *p, struct frame *f)
{
	uint8_t digests =
	    f->fields[IC_DIGESTS] & (FRAME_HEADER_DIGEST | FRAME_DATA_DIGEST);
	uint8_t alignment = f->fields[IC_ALIGNMENT];
	uint32_t data_max = (uint32_t)load_le(f->fields + IC_LIMIT, 4);

	if (load_le(f->fields + IC_VERSION, 2) != 0 ||
	    alignment > FRAME_ALIGNMENT_MAX || data_max == 0 ||
	    (digests & ~p->queue.framing.digests))
		return frame_reject(f, FAULT_UNSUPPORTED, 0);
	p->queue.framing.digests = digests;
	p->target_framing = (struct framing){ digests, alignment };
	p->max_transfer = data_max;
	queue_initialise(&p->queue, alignment, data_max);
	enter(p, PAIR_READY, CONNECT_DEADLINE);
	return 0;
}

static void
forward_connect(struct pair *p, enum pair_stage stage)
{
	connect_encode(&p->dossier.connect, &p->target_framing,
	    lane_insert(&p->up));
	p->stage = stage;
}

/* A connection has one Connect, so a refused one is good for nothing more. */
static void
refuse(struct pair *p, uint64_t result, int status)
{
	pair_repay(p, result, status);
	pair_doom(p, NVME_SEQUENCE_ERROR | MAY_RETRY);
}

static void
refuse_here(struct pair *p, enum refusal cause, uint32_t result, int status,
    const char *why)
{
	pair_refused(p, cause, "Connect refused: %s", why);
	refuse(p, result, status);
}

int
admit_connect(struct pair *p, struct order *o)
{
	struct connect *c = &p->dossier.connect;
	int status = connect_take(&p->queue, o, c);

	if (status == DEFERRED)
		return status;
	pair_owe(p, o);
	enter(p, PAIR_ASKING, PEER_DEADLINE);
	p->queue.id = c->queue;
	p->target_head = 1;
	if (status != NVME_SUCCESS)
		refuse_here(p, REFUSAL_INVALID, (uint32_t)o->result, status,
		    "it is malformed");
	else if (!(p->discovery = is_discovery(c)) &&
	    p->relay->authenticator.role == NULL)
		refuse_here(p, REFUSAL_NO_AUTHENTICATOR, 0, NVME_CONNECT_BUSY,
		    "the authenticator is not running");
	else if (!p->discovery)
		pair_announce(p, GATE_CONNECT);
	else if (p->relay->now.discoveries == 0)
		refuse_here(p, REFUSAL_UNKNOWN_SUBSYSTEM, PARAMETER_SUBSYSTEM,
		    NVME_CONNECT_PARAMETER, "discovery is turned off");
	else if (c->queue != 0)
		refuse_here(p, REFUSAL_INVALID, PARAMETER_QUEUE,
		    NVME_CONNECT_PARAMETER, "discovery has no I/O queue");
	else
		forward_connect(p, PAIR_CONNECTING);
	return DEFERRED;
}

static void
begin_relaying(struct pair *p)
{
	p->stage = PAIR_RELAYING;
	p->deadline = NEVER;
	lobby_leave(&p->visitor.guest);
	dialogue_reset(&p->dialogue);
}

/* Anybody may ask for discovery, so the busiest address makes room. */
static void
serve_stranger(struct pair *p)
{
	struct relay *r = p->relay;
	struct pair *victim = r->strangers.count >=
		MINIMUM(r->now.discoveries, r->strangers_max) ?
	    lobby_victim(&r->strangers) :
	    NULL;

	if (victim != NULL) {
		r->counts.of[COUNT_EVICTIONS + EVICT_CROWDED]++;
		pair_log(victim, &r->noise,
		    "closed: too many discovery connections");
		pair_end(victim);
		lobby_leave(&victim->visitor.guest);
	}
	pair_repay(p, p->dossier.connect.controller, NVME_SUCCESS);
	begin_relaying(p);
	p->dossier.voucher.opened = clock_now();
	pair_announce(p, GATE_SERVING);
	if (lobby_enter(&r->strangers, &p->visitor.guest, &p->visitor.from,
		p) == -1)
		pair_end(p);
}

void
admit_decision(struct pair *p, int status, uint32_t result)
{
	struct connect *c = &p->dossier.connect;
	const struct voucher *v = &p->dossier.voucher;

	if (status != NVME_SUCCESS) {
		refuse(p, result, status);
		return;
	}
	if (p->stage == PAIR_ASKING && c->queue == 0) {
		forward_connect(p, PAIR_CONNECTING);
		return;
	}
	/* We answer for the target, so we agree only to what it has before. */
	if (c->queue != 0) {
		if (!v->no_flow_control)
			c->attributes &= (uint8_t)~CONNECT_NO_FLOW_CONTROL;
		p->no_flow_control = c->attributes & CONNECT_NO_FLOW_CONTROL;
	}
	pair_repay(p, c->controller | CONNECT_WANTS_AUTH, NVME_SUCCESS);
	enter(p, PAIR_PROVING, PEER_DEADLINE);
}

static void
take_controller(struct pair *p, uint16_t id, uint16_t head)
{
	uint8_t body[3];

	p->dossier.connect.controller = id;
	p->no_flow_control = head == NO_FLOW_CONTROL &&
	    (p->dossier.connect.attributes & CONNECT_NO_FLOW_CONTROL);
	p->target_head = head;
	if (p->discovery) {
		serve_stranger(p);
		return;
	}
	store_le(body, 2, id);
	body[2] = p->no_flow_control;
	pair_tell(p, GATE_OPENED, body, sizeof(body));
	p->stage = PAIR_OPENED;
}

/* The last command of the transaction has waited for this. */
static void
take_queue(struct pair *p, uint16_t head)
{
	p->target_head = head;
	if (p->owed_len > 0)
		dialogue_deliver(&p->dialogue, &p->queue, p->owed, p->owed_len);
	pair_repay(p, 0, NVME_SUCCESS);
	begin_relaying(p);
}

void
admit_completion(struct pair *p, const uint8_t *cqe)
{
	int status = (int)(load_le(cqe + CQE_STATUS, 2) >> 1);
	uint16_t head = (uint16_t)load_le(cqe + CQE_HEAD, 2);
	uint64_t result = load_le(cqe, 8);
	bool joining = p->stage == PAIR_JOINING;

	if (load_le(cqe + CQE_ID, 2) != p->dossier.connect.id)
		pair_lose_target(p,
		    "it completed a command that it was not sent");
	else if ((status & NVME_STATUS_MASK) != NVME_SUCCESS) {
		pair_refused(p, REFUSAL_TARGET,
		    "the target refused Connect: %s (status %03xh)",
		    connect_status_text(status & NVME_STATUS_MASK),
		    status & NVME_STATUS_MASK);
		/* MAY_RETRY adds no DNR, so the target's own bit decides. */
		status |= MAY_RETRY;
		pair_repay(p, joining ? 0 : result, status);
		pair_doom(p,
		    joining ? status : NVME_SEQUENCE_ERROR | MAY_RETRY);
	} else if (result & (CONNECT_WANTS_AUTH | CONNECT_WANTS_TLS))
		pair_lose_target(p,
		    "it asks for authentication itself; remove "
		    "the hosts' secrets from it");
	else if (joining)
		take_queue(p, head);
	else
		take_controller(p, (uint16_t)result, head);
}

void
admit_proved(struct pair *p)
{
	if (p->dossier.connect.queue == 0)
		take_queue(p, (uint16_t)p->target_head);
	else
		forward_connect(p, PAIR_JOINING);
}
