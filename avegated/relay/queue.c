#include <stdarg.h>
#include <stdio.h>

#include "avegated/relay/relay.h"

#define QUOTED(nqn) NQN_QUOTE(nqn, strlen(nqn))

void
pair_wake(struct pair *p)
{
	timer_soon(&p->wake);
}

void
pair_tell(struct pair *p, uint32_t type, const void *body, size_t len)
{
	struct buf b = { 0 };

	buf_u64(&b, p->conn.conn_id);
	buf_put(&b, body, len);
	chan_send_buf(&p->relay->authenticator, type, -1, &b);
}

bool
pair_ask(struct pair *p, int flags, const void *message, size_t len)
{
	struct buf b = { 0 };

	buf_u8(&b, flags);
	buf_put(&b, message, len);
	if ((p->asking = p->announced && !b.failed))
		pair_tell(p, GATE_MESSAGE, b.data, b.len);
	p->asked_at = clock_now();
	buf_free(&b);
	return p->asking;
}

void
pair_announce(struct pair *p, uint32_t type)
{
	p->announced = p->relay->authenticator.role != NULL;
	pair_tell(p, type, &p->dossier, sizeof(p->dossier));
}

uint16_t
pair_head(const struct pair *p)
{
	uint32_t entries = p->dossier.connect.entries;

	if (p->no_flow_control)
		return NO_FLOW_CONTROL;
	return entries == 0 ?
	    0 :
	    (uint16_t)((p->target_head + p->ended_here) % entries);
}

void
pair_complete(struct pair *p, uint16_t id, uint64_t result, int status)
{
	p->queue.head = pair_head(p);
	queue_complete(&p->queue, id, result, status);
}

int
pair_owe(struct pair *p, const struct nvme_cmd *o)
{
	p->owing = true;
	p->owed = o->id;
	p->owed_len = 0;
	return DEFERRED;
}

void
pair_repay(struct pair *p, uint64_t result, int status)
{
	if (p->owing)
		pair_complete(p, p->owed, result, status);
	p->owing = false;
}

#define TO(stage) (1U << PAIR_##stage)
#define TO_THE_END (TO(DOOMED) | TO(ENDING))

void
pair_set_stage(struct pair *p, enum pair_stage stage)
{
	static const unsigned int allowed[] = {
		[PAIR_NEW] = TO(DIALING) | TO_THE_END,
		[PAIR_DIALING] = TO(GREETING) | TO_THE_END,
		[PAIR_GREETING] = TO(READY) | TO_THE_END,
		[PAIR_READY] = TO(ASKING) | TO_THE_END,
		[PAIR_ASKING] = TO(CONNECTING) | TO(PROVING) | TO_THE_END,
		[PAIR_CONNECTING] = TO(OPENED) | TO(PROVING) | TO(PASSING) |
		    TO(RELAYING) | TO_THE_END,
		[PAIR_OPENED] = TO(PROVING) | TO(PASSING) | TO_THE_END,
		[PAIR_PROVING] = TO(JOINING) | TO(TARGET_AUTH) | TO(PASSING) |
		    TO(RELAYING) | TO_THE_END,
		[PAIR_JOINING] = TO(TARGET_AUTH) | TO(RELAYING) | TO_THE_END,
		[PAIR_TARGET_AUTH] =
		    TO(TARGET_AUTH) | TO(PROVING) | TO(RELAYING) | TO_THE_END,
		[PAIR_PASSING] = TO(RELAYING) | TO_THE_END,
		[PAIR_RELAYING] = TO_THE_END,
		[PAIR_DOOMED] = TO(ENDING),
		[PAIR_ENDING] = 0,
	};

	if (!(allowed[p->stage] & 1U << stage))
		fatal("a queue cannot go from stage %d to %d", p->stage, stage);
	p->stage = stage;
}

void
pair_set_timeout(struct pair *p, int64_t time)
{
	p->deadline = clock_now() + time;
	base_conn_retime(&p->conn);
}

void
pair_repay_message(struct pair *p, uint64_t result)
{
	if (p->owed_len > 0)
		auth_cmd_deliver(&p->auth_cmd, &p->queue, p->owed, p->owed_len);
	pair_repay(p, result, NVME_SUCCESS);
}

void
pair_serve(struct pair *p, uint64_t result)
{
	pair_repay_message(p, result);
	pair_set_stage(p, PAIR_RELAYING);
	p->deadline = NEVER;
	srclimit_leave(&p->conn.limit_entry);
	auth_cmd_reset(&p->auth_cmd);
}

void
pair_passed(struct pair *p)
{
	p->proved = true;
	pair_set_stage(p, PAIR_PASSING);
	pair_tell(p, GATE_PASSED, NULL, 0);
}

void
pair_log(const struct pair *p, struct ratelimit *ratelimit, const char *fmt,
    ...)
{
	const struct connect *c = &p->dossier.connect;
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

/* From here on, not a byte more goes to the target. */
static void
leave(struct pair *p, enum pair_stage stage, int64_t deadline)
{
	if (p->announced)
		pair_tell(p, GATE_GONE, NULL, 0);
	if (p->dial_waits)
		TAILQ_REMOVE(&p->relay->dials, p, dial);
	p->announced = p->asking = p->dial_waits = false;
	lane_drop(&p->up);
	p->up.fate = FATE_SKIP;
	pair_set_stage(p, stage);
	p->deadline = deadline;
	base_conn_retime(&p->conn);
	pair_wake(p);
}

/* Trouble on our side must not look final, or Linux gives the controller up. */
static int
passing_failure(const struct pair *p)
{
	return p->stage < PAIR_PROVING ? NVME_CONNECT_BUSY :
					 NVME_INTERNAL_ERROR;
}

/* Linux ignores a close while it connects, and would wait for a minute. */
void
pair_doom(struct pair *p, int status)
{
	int64_t now = clock_now();

	if (!pair_has_target(p))
		return;
	/*
	 * SPDK never recovers if an admin queue's transaction fails before
	 * Success1. A proved host gets that, and its next command fails.
	 */
	if (p->dossier.connect.queue == 0 && p->owing && p->owed_len > 0 &&
	    p->auth_cmd.outcome == OUTCOME_PROVED)
		pair_repay_message(p, 0);
	pair_repay(p, 0, passing_failure(p));
	p->doom = status;
	leave(p, PAIR_DOOMED,
	    p->stage == PAIR_RELAYING ?
		now + PEER_DEADLINE :
		MAXIMUM(p->deadline, now + LINGER_TIME));
}

static void
end(struct pair *p)
{
	if (p->stage == PAIR_ENDING)
		return;
	pair_repay(p, 0, passing_failure(p));
	leave(p, PAIR_ENDING, clock_now() + LINGER_TIME);
}

/*
 * nvmet lets I/O queues outlive their admin queue. The authenticator has them
 * closed; while there is none, we see to those that are ours.
 */
void
pair_end(struct pair *p)
{
	struct relay *r = p->relay;
	bool orphans = p->stage == PAIR_RELAYING && !p->announced &&
	    !p->discovery && p->dossier.connect.queue == 0;
	struct pair *other;

	end(p);
	for (size_t at = 0;
	     orphans && (other = conn_table_each(&r->conns, &at)) != NULL;)
		if (other->dossier.voucher.controller ==
		    p->dossier.voucher.controller)
			end(other);
}

void
pair_fault(struct pair *p, const char *why)
{
	if (p->stage == PAIR_ENDING)
		return;
	p->relay->counts.of[COUNT_HOST_FAULTS]++;
	pair_log(p, &p->relay->noise, "closed: %s", why);
	pair_end(p);
}

void
pair_lose_target(struct pair *p, const char *why)
{
	bool speechless = p->stage < PAIR_READY || p->stage >= PAIR_RELAYING;

	if (pair_has_target(p) && why != NULL) {
		p->relay->counts.of[COUNT_TARGET_FAULTS]++;
		pair_log(p, &p->relay->troubles, "target %s: %s",
		    ADDRESS_TEXT(&p->dossier.target), why);
	}
	if (speechless)
		pair_end(p);
	else
		pair_doom(p, NVME_INTERNAL_ERROR);
}
