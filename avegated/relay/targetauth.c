/*
 * Authentication commands for the target, which the relay encodes itself and
 * sends one at a time. For a host that has just been proved, they are the
 * gateway's own one-way transaction, whose Reply the authenticator computes.
 * For a passed host they carry its messages, until the target says Success1.
 */
#include "avegated/relay/relay.h"

/* What Linux and SPDK hosts ask for, and more than any message needs. */
#define RECEIVE_LEN 4096

/* Sends an Authentication Send or, without data, a Receive. */
static void
send_command(struct relay_queue *p, const uint8_t *data, size_t len)
{
	uint32_t entries = p->info.connect.entries;
	uint8_t type = data != NULL ? FABRICS_AUTH_SEND : FABRICS_AUTH_RECEIVE;
	uint8_t sqe[NVME_COMMAND_LEN] = { [SQE_OPCODE] = OP_FABRICS,
		[SQE_FLAGS] = SQE_USES_SGL,
		[SQE_FABRICS_TYPE] = type,
		[SQE_SGL_TYPE] =
		    data != NULL ? SGL_IN_CAPSULE : SGL_TRANSPORT };

	store_le(sqe + SQE_ID, 2, p->info.connect.id);
	store_le(sqe + SQE_SGL_LENGTH, 4, len);
	store_le(sqe + SQE_DWORD10, 4, AUTH_PROTOCOL);
	store_le(sqe + SQE_DWORD10 + 4, 4, len);
	tcp_pdu_encode(&p->target_framing,
	    &(struct tcp_pdu){ .type = PDU_CAPSULE_CMD,
		.fields = sqe,
		.data = data,
		.data_len = data != NULL ? len : 0 },
	    relay_buf_insert(&p->up));
	p->target_auth.command = type;
	p->target_auth.room = len;
	relay_queue_set_stage(p, STAGE_TARGET_AUTH);
	/* Our command moves the target's SQHD; the host must not notice. */
	p->target_head = (p->target_head + 1) % entries;
	p->local_cmds = (p->local_cmds + entries - 1) % entries;
}

static void
send_message(struct relay_queue *p, struct buf *message, enum auth_id answer)
{
	p->target_auth.awaited = answer;
	if (message->failed || message->len == 0)
		relay_queue_fail(p, NVME_INTERNAL_ERROR);
	else
		send_command(p, message->data, message->len);
	buf_free(message);
}

void
target_auth_begin(struct relay_queue *p)
{
	struct buf b = { 0 };

	relay_queue_set_timeout(p, PEER_DEADLINE);
	auth_encode(&(struct auth_message){ .id = AUTH_NEGOTIATE,
			.transaction = (uint16_t)arc4random(),
			.dhchap = true,
			.hashes = AUTH_ALL_HASHES,
			.groups = AUTH_ALL_GROUPS },
	    &b);
	send_message(p, &b, AUTH_CHALLENGE);
}

void
target_auth_step(struct relay_queue *p, struct step *step)
{
	send_message(p, &step->message, AUTH_SUCCESS1);
}

int
target_auth_forward(struct relay_queue *p, struct nvme_cmd *o)
{
	bool sends = is_fabrics(o->sqe, FABRICS_AUTH_SEND);
	size_t len = DWORD(o, 11);
	int status = !is_dhchap(o) || len > RECEIVE_MAX ? NVME_INVALID_FIELD :
	    sends ? nvme_cmd_take(&p->queue, o, len) :
		    nvme_cmd_can_receive(o, len);
	struct auth_message m = { .id = AUTH_NEGOTIATE };

	if (status != NVME_SUCCESS)
		return status;
	if (sends &&
	    (begins_like_pdu(o->data, len) ||
		auth_decode(o->data, len, &m) != 0))
		return NVME_INVALID_FIELD;
	p->target_auth.awaited = m.id;
	relay_queue_defer(p, o);
	p->deferred_len = sends ? 0 : len;
	send_command(p, sends ? o->data : NULL,
	    sends ? len : MINIMUM(len, RECEIVE_LEN));
	return DEFERRED;
}

/* Gives a passed host the target's answer. */
static void
answer_host(struct relay_queue *p, int status)
{
	struct target_auth *t = &p->target_auth;
	struct auth_message m = { .id = t->awaited };

	relay_queue_set_stage(p, STAGE_PROVING);
	if ((status & NVME_STATUS_MASK) != NVME_SUCCESS) {
		relay_queue_answer(p, 0, status | MAY_RETRY);
		return;
	}
	if (p->deferred_len > 0 &&
	    (t->message.len == 0 ||
		auth_decode(t->message.data, t->message.len, &m) != 0)) {
		relay_queue_lose_target(p,
		    "its authentication message is malformed");
		return;
	}
	auth_cmd_reset(&p->auth_cmd);
	p->auth_cmd.message = t->message;
	t->message = (struct buf){ 0 };
	/* Success1 counts only if the target sent it, and not the host. */
	if (p->deferred_len > 0 && m.id == AUTH_SUCCESS1) {
		p->auth_cmd.outcome = OUTCOME_PROVED;
		relay_queue_passed(p);
		return;
	}
	relay_queue_answer_auth(p, 0);
	if (m.id >= AUTH_FAILURE2) {
		relay_queue_refused(p, REFUSAL_TARGET,
		    "its authentication with the target failed: %s",
		    m.id == AUTH_FAILURE1 ? auth_failure_text(m.explanation) :
					    "it gave up");
		relay_queue_end(p);
	}
}

/* The target refused our secret. The host is not to blame, so may retry. */
static void
give_up(struct relay_queue *p, const char *why)
{
	relay_queue_refused(p, REFUSAL_TARGET_SECRET,
	    "the target %s refused the listener's secret: %s; write that "
	    "secret to this host's entry there",
	    ADDRESS_TEXT(&p->info.target), why);
	relay_queue_fail(p, NVME_INTERNAL_ERROR);
}

static void
take_message(struct relay_queue *p, const struct buf *b)
{
	struct auth_message m;
	int fault =
	    b->len > 0 ? auth_decode(b->data, b->len, &m) : AUTH_BAD_PAYLOAD;

	if (fault == 0 && m.id != p->target_auth.awaited)
		give_up(p,
		    auth_failure_text(m.id == AUTH_FAILURE1 ?
			    m.explanation :
			    AUTH_BAD_MESSAGE));
	else if (fault != 0)
		give_up(p, auth_failure_text((unsigned int)fault));
	else if (m.id == AUTH_SUCCESS1)
		relay_queue_serve(p);
	else if (!relay_queue_ask(p, MESSAGE_FROM_TARGET, b->data, b->len))
		relay_queue_fail(p, NVME_INTERNAL_ERROR);
}

static void
complete(struct relay_queue *p, int status)
{
	struct target_auth *t = &p->target_auth;
	bool sent = t->command == FABRICS_AUTH_SEND;

	t->command = 0;
	if (t->message.failed)
		relay_queue_fail(p, NVME_INTERNAL_ERROR);
	else if (p->info.passed)
		answer_host(p, status);
	else if ((status & NVME_STATUS_MASK) != NVME_SUCCESS)
		give_up(p, "it failed an authentication command");
	else if (sent)
		send_command(p, NULL, RECEIVE_LEN);
	else
		take_message(p, &t->message);
	buf_free(&t->message);
}

int
target_auth_take(struct relay_queue *p, struct tcp_pdu *f)
{
	struct target_auth *t = &p->target_auth;
	bool data = f->type == PDU_C2H_DATA;

	if (t->command == 0 || (data && t->command != FABRICS_AUTH_RECEIVE) ||
	    load_le(f->fields + (data ? DATA_COMMAND : CQE_ID), 2) !=
		p->info.connect.id)
		return tcp_pdu_reject(f, FAULT_SEQUENCE, 0);
	if (!data) {
		complete(p, (int)(load_le(f->fields + CQE_STATUS, 2) >> 1));
		return 0;
	}
	if (f->data_damaged ||
	    load_le(f->fields + DATA_OFFSET, 4) != t->message.len ||
	    f->data_len > t->room - t->message.len)
		return tcp_pdu_reject(f, FAULT_DATA_RANGE, 0);
	buf_put(&t->message, f->data, f->data_len);
	if (f->flags & PDU_SUCCESS)
		complete(p, NVME_SUCCESS);
	return 0;
}
