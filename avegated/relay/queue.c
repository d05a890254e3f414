/* A relayed queue's stages, its deferred command, and the ways that it ends. */
#include <stdarg.h>
#include <stdio.h>

#include "avegated/relay/relay.h"

#define QUOTED(nqn) NQN_QUOTE(nqn, strlen(nqn))

void
relay_queue_wake(struct relay_queue *p)
{
	timer_soon(&p->wake);
}

void
relay_queue_notify(struct relay_queue *p, uint32_t type, const void *body,
    size_t len)
{
	struct buf b = { 0 };

	buf_u64(&b, p->conn.conn_id);
	buf_put(&b, body, len);
	chan_send_buf(&p->relay->authenticator, type, -1, &b);
}

bool
relay_queue_ask(struct relay_queue *p, int flags, const void *message,
    size_t len)
{
	struct buf b = { 0 };

	buf_u8(&b, flags);
	buf_put(&b, message, len);
	if ((p->asking = p->announced && !b.failed))
		relay_queue_notify(p, GATE_MESSAGE, b.data, b.len);
	p->asked_at = clock_now();
	buf_free(&b);
	return p->asking;
}

void
relay_queue_announce(struct relay_queue *p, uint32_t type)
{
	p->announced = p->relay->authenticator.role != NULL;
	relay_queue_notify(p, type, &p->info, sizeof(p->info));
}

uint16_t
relay_queue_head(const struct relay_queue *p)
{
	uint32_t entries = p->info.connect.entries;

	if (p->no_flow_control)
		return NO_FLOW_CONTROL;
	return entries == 0 ?
	    0 :
	    (uint16_t)((p->target_head + p->local_cmds) % entries);
}

void
relay_queue_complete(struct relay_queue *p, uint16_t id, uint64_t result,
    int status)
{
	p->queue.head = relay_queue_head(p);
	queue_complete(&p->queue, id, result, status);
}

int
relay_queue_defer(struct relay_queue *p, const struct nvme_cmd *o)
{
	p->deferred = true;
	p->deferred_id = o->id;
	p->deferred_len = 0;
	return DEFERRED;
}

void
relay_queue_answer(struct relay_queue *p, uint64_t result, int status)
{
	if (p->deferred)
		relay_queue_complete(p, p->deferred_id, result, status);
	p->deferred = false;
}

#define TO(stage) (1U << STAGE_##stage)
#define TO_CLOSE (TO(FAILED) | TO(ENDING))

void
relay_queue_set_stage(struct relay_queue *p, enum queue_stage stage)
{
	static const unsigned int allowed[] = {
		[STAGE_NEW] = TO(DIALING) | TO_CLOSE,
		[STAGE_DIALING] = TO(ICREQ_SENT) | TO_CLOSE,
		[STAGE_ICREQ_SENT] = TO(READY) | TO_CLOSE,
		[STAGE_READY] = TO(ASKING) | TO_CLOSE,
		[STAGE_ASKING] =
		    TO(CONNECTING) | TO(PROVING) | TO(JOINING) | TO_CLOSE,
		[STAGE_CONNECTING] = TO(OPENED) | TO(PROVING) | TO(PASSING) |
		    TO(RELAYING) | TO_CLOSE,
		[STAGE_OPENED] = TO(PROVING) | TO(TARGET_AUTH) | TO(RELAYING) |
		    TO(PASSING) | TO_CLOSE,
		[STAGE_PROVING] = TO(JOINING) | TO(TARGET_AUTH) | TO(PASSING) |
		    TO(RELAYING) | TO_CLOSE,
		[STAGE_JOINING] = TO(TARGET_AUTH) | TO(RELAYING) | TO_CLOSE,
		[STAGE_TARGET_AUTH] =
		    TO(TARGET_AUTH) | TO(PROVING) | TO(RELAYING) | TO_CLOSE,
		[STAGE_PASSING] = TO(RELAYING) | TO_CLOSE,
		[STAGE_RELAYING] = TO_CLOSE,
		[STAGE_FAILED] = TO(ENDING),
		[STAGE_ENDING] = 0,
	};

	if (!(allowed[p->stage] & 1U << stage))
		fatal("a queue cannot go from stage %d to %d", p->stage, stage);
	p->stage = stage;
}

void
relay_queue_set_timeout(struct relay_queue *p, int64_t time)
{
	p->deadline = clock_now() + time;
	base_conn_retime(&p->conn);
}

void
relay_queue_answer_auth(struct relay_queue *p, uint64_t result)
{
	if (p->deferred_len > 0)
		auth_cmd_deliver(&p->auth_cmd, &p->queue, p->deferred_id,
		    p->deferred_len);
	relay_queue_answer(p, result, NVME_SUCCESS);
}

void
relay_queue_serve(struct relay_queue *p)
{
	/* A host that was not asked to authenticate still waits for Connect. */
	relay_queue_answer_auth(p,
	    p->asked_for_auth ? 0 : p->info.connect.controller);
	relay_queue_set_stage(p, STAGE_RELAYING);
	p->deadline = NEVER;
	srclimit_leave(&p->conn.limit_entry);
	auth_cmd_reset(&p->auth_cmd);
}

void
relay_queue_passed(struct relay_queue *p)
{
	p->proved = true;
	relay_queue_set_stage(p, STAGE_PASSING);
	relay_queue_notify(p, GATE_PASSED, NULL, 0);
}

void
relay_queue_log(const struct relay_queue *p, struct ratelimit *ratelimit,
    const char *fmt, ...)
{
	const struct connect *c = &p->info.connect;
	char text[512];
	va_list ap;

	if (!ratelimit_take(ratelimit))
		return;
	va_start(ap, fmt);
	vsnprintf(text, sizeof(text), fmt, ap);
	va_end(ap);
	if (c->subsystem[0] == '\0')
		log_warning("%s: %s", ADDRESS_TEXT(&p->conn.from), text);
	else
		log_warning("%s: %s, for queue %u of %s: %s",
		    ADDRESS_TEXT(&p->conn.from), QUOTED(c->host), c->queue,
		    QUOTED(c->subsystem), text);
}

void
relay_queue_report(struct relay_queue *p, int cause)
{
	struct chan *to = &p->relay->authenticator;
	struct buf b = { 0 };

	if (p->info.connect.subsystem[0] == '\0' || to->role == NULL ||
	    chan_full(to))
		return;
	buf_u8(&b, cause);
	buf_put(&b, &p->info, sizeof(p->info));
	chan_send_buf(to, GATE_FAILED, -1, &b);
}

/* From here on, not a byte more goes to the target. */
static void
leave(struct relay_queue *p, enum queue_stage stage, int64_t deadline)
{
	if (p->announced)
		relay_queue_notify(p, GATE_GONE, NULL, 0);
	if (p->dial_waits)
		TAILQ_REMOVE(&p->relay->dials, p, dial);
	p->announced = p->asking = p->dial_waits = false;
	relay_buf_drop(&p->up);
	p->up.action = ACTION_SKIP;
	relay_queue_set_stage(p, stage);
	p->deadline = deadline;
	base_conn_retime(&p->conn);
	relay_queue_wake(p);
}

/* Trouble on our side must not look final, or Linux gives the controller up. */
static int
transient_status(const struct relay_queue *p)
{
	return !p->asked_for_auth && p->stage != STAGE_RELAYING ?
	    NVME_CONNECT_BUSY :
	    NVME_INTERNAL_ERROR;
}

/* Linux ignores a close while it connects, and would wait for a minute. */
void
relay_queue_fail(struct relay_queue *p, int status)
{
	int64_t now = clock_now();

	if (!relay_queue_has_target(p))
		return;
	/*
	 * SPDK never recovers if an admin queue's transaction fails before
	 * Success1. A proved host gets that, and its next command fails.
	 */
	if (p->info.connect.queue == 0 && p->deferred && p->deferred_len > 0 &&
	    p->auth_cmd.outcome == OUTCOME_PROVED)
		relay_queue_answer_auth(p, 0);
	relay_queue_answer(p, 0, transient_status(p));
	p->fail_status = status;
	leave(p, STAGE_FAILED,
	    p->stage == STAGE_RELAYING ?
		now + PEER_DEADLINE :
		MAXIMUM(p->deadline, now + LINGER_TIME));
}

static void
end(struct relay_queue *p)
{
	if (p->stage == STAGE_ENDING)
		return;
	relay_queue_answer(p, 0, transient_status(p));
	leave(p, STAGE_ENDING, clock_now() + LINGER_TIME);
}

/*
 * nvmet lets I/O queues outlive their admin queue. The authenticator has them
 * closed; while there is none, we see to those that are ours.
 */
void
relay_queue_end(struct relay_queue *p)
{
	struct relay *r = p->relay;
	bool orphans = p->stage == STAGE_RELAYING && !p->announced &&
	    !p->discovery && p->info.connect.queue == 0;
	struct relay_queue *other;

	end(p);
	for (size_t at = 0;
	     orphans && (other = conn_table_each(&r->conns, &at)) != NULL;)
		if (other->info.auth.controller == p->info.auth.controller)
			end(other);
}

void
relay_queue_fault(struct relay_queue *p, const char *why)
{
	if (p->stage == STAGE_ENDING)
		return;
	p->relay->counts.of[COUNT_HOST_FAULTS]++;
	relay_queue_log(p, &p->relay->host_log, "closed: %s", why);
	relay_queue_end(p);
}

void
relay_queue_fault_target(struct relay_queue *p, int cause, const char *why)
{
	if (relay_queue_has_target(p) && why != NULL) {
		p->relay->counts.of[COUNT_TARGET_FAULTS]++;
		relay_queue_log(p, &p->relay->target_log, "target %s: %s",
		    ADDRESS_TEXT(&p->info.target), why);
		if (p->stage < STAGE_RELAYING)
			relay_queue_report(p, cause);
	}
	/* Only the host's Connect tells who is turned away. */
	if (p->stage < STAGE_READY)
		queue_initialise(&p->queue, 0, p->max_transfer = PDU_DATA_MAX);
	if (p->stage >= STAGE_RELAYING)
		relay_queue_end(p);
	else
		relay_queue_fail(p, NVME_INTERNAL_ERROR);
}
