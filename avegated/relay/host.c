/* Parses a host's PDUs: each is forwarded, handled here, or ends the queue. */
#include "avegated/relay/relay.h"

static void
reject(struct relay_queue *p, const struct input *in, const struct tcp_pdu *f,
    const char *why)
{
	queue_terminate(&p->queue, in->p, in->left, f);
	/* A termination request is the last that a host may be sent. */
	p->deferred = false;
	relay_queue_fault(p, why != NULL ? why : tcp_pdu_fault_text(f->fault));
}

static bool
is_authentication(const uint8_t *sqe)
{
	return is_fabrics(sqe, FABRICS_AUTH_SEND) ||
	    is_fabrics(sqe, FABRICS_AUTH_RECEIVE);
}

/* True for a command that the relay itself handles at this stage. */
static bool
is_ours(const struct relay_queue *p, const uint8_t *sqe)
{
	if (p->stage == STAGE_READY)
		return is_fabrics(sqe, FABRICS_CONNECT);
	if (p->stage == STAGE_FAILED && is_fabrics(sqe, FABRICS_CONNECT))
		return p->fail_status == NVME_INTERNAL_ERROR &&
		    p->info.connect.entries == 0;
	return is_authentication(sqe) && !p->discovery &&
	    !(p->info.passed && p->stage == STAGE_RELAYING);
}

/* The status of any other command, or success if it is for the target. */
static int
refusal(const struct relay_queue *p, const uint8_t *sqe)
{
	bool connect = is_fabrics(sqe, FABRICS_CONNECT);

	if (p->stage == STAGE_FAILED)
		return connect && p->fail_status == NVME_INTERNAL_ERROR ?
		    NVME_CONNECT_BUSY :
		    p->fail_status;
	if (connect || p->stage == STAGE_READY)
		return NVME_SEQUENCE_ERROR;
	if (p->stage != STAGE_RELAYING)
		return NVME_AUTH_REQUIRED;
	return p->discovery && is_authentication(sqe) ? NVME_INVALID_OPCODE :
							NVME_SUCCESS;
}

static void
execute(struct relay_queue *p, struct nvme_cmd *o)
{
	int status = nvme_cmd_check(o);

	/* A command that waited for its data may be out of turn by now. */
	if (status == NVME_SUCCESS && !is_ours(p, o->sqe))
		status = p->stage == STAGE_RELAYING ? NVME_SEQUENCE_ERROR :
						      refusal(p, o->sqe);
	else if (status == NVME_SUCCESS && p->stage == STAGE_READY)
		status = admit_connect(p, o);
	else if (status == NVME_SUCCESS && is_fabrics(o->sqe, FABRICS_CONNECT))
		status = admit_without_target(p, o);
	else if (status == NVME_SUCCESS && p->info.passed &&
	    relay_queue_has_target(p))
		status = target_auth_forward(p, o);
	else if (status == NVME_SUCCESS)
		status = is_fabrics(o->sqe, FABRICS_AUTH_SEND) ?
		    prove_send(p, o) :
		    prove_receive(p, o);
	if (status != DEFERRED)
		relay_queue_complete(p, o->id, o->result, status);
}

static void
count_local_cmd(struct relay_queue *p)
{
	if (p->info.connect.entries > 0)
		p->local_cmds = (p->local_cmds + 1) % p->info.connect.entries;
}

/* Takes a PDU that the relay handles, once it is whole. False until then. */
static bool
take_whole(struct relay_queue *p, struct input *in)
{
	struct tcp_pdu f;
	struct nvme_cmd o = { .id = 0 };
	ssize_t n;
	int last = 1;

	/* Such commands run one at a time, and I/O goes on between them. */
	if ((p->parked = p->deferred) ||
	    (n = tcp_pdu_decode(&p->queue.framing, in->p, in->left, &f)) == 0)
		return false;
	if (n == -1 ||
	    (f.type == PDU_H2C_DATA &&
		(last = transfer_take(&p->queue.transfer, &f, &o)) == -1)) {
		reject(p, in, &f, NULL);
		return false;
	}
	if (f.type == PDU_CAPSULE_CMD) {
		count_local_cmd(p);
		o = nvme_cmd_of(&f);
	}
	if (last == 1)
		execute(p, &o);
	input_skip(in, f.len);
	return true;
}

static void
skip(struct relay_queue *p, const struct tcp_pdu *f)
{
	p->up.rest = f->len;
	p->up.action = ACTION_SKIP;
}

/* The target may ignore PDO, so it gets only the padding that it asked for. */
static void
forward(struct relay_queue *p, struct input *in, const struct tcp_pdu *f)
{
	p->up.rest = f->len;
	p->up.action = ACTION_PASS;
	if (inspect_plain(f, in->p, &p->target_framing))
		return;
	tcp_pdu_encode_header(&p->target_framing, f, relay_buf_insert(&p->up));
	input_skip(in, f->data_at);
	p->up.rest -= f->data_at;
}

static bool
take_command(struct relay_queue *p, struct input *in, const struct tcp_pdu *f)
{
	int status;

	if (is_ours(p, f->fields))
		return take_whole(p, in);
	/* SPDK ignores Success2's status, and would fail its I/O for ever. */
	if (p->stage == STAGE_FAILED && p->proved &&
	    p->auth_cmd.outcome != OUTCOME_REFUSED &&
	    f->fields[SQE_OPCODE] != OP_FABRICS) {
		relay_queue_end(p);
		return false;
	}
	status = refusal(p, f->fields);
	if (status == NVME_SUCCESS && p->info.connect.queue == 0) {
		if ((p->parked = rewrite_full(p)))
			return false;
		status = rewrite_watch(p, f, in->p);
	}
	if (status == NVME_SUCCESS) {
		forward(p, in, f);
		return true;
	}
	count_local_cmd(p);
	relay_queue_complete(p, (uint16_t)load_le(f->fields + SQE_ID, 2), 0,
	    status);
	skip(p, f);
	return true;
}

static bool
take_data(struct relay_queue *p, struct input *in, struct tcp_pdu *f)
{
	const struct transfer *t = &p->queue.transfer;

	if (t->wanted > 0 &&
	    memcmp(f->fields + DATA_COMMAND, t->sqe + SQE_ID, 2) == 0)
		return take_whole(p, in);
	if (p->stage == STAGE_FAILED) {
		skip(p, f);
		return true;
	}
	if (p->stage != STAGE_RELAYING ||
	    ((p->discovery || p->info.passed) && f->data_len > p->solicited)) {
		tcp_pdu_reject(f, FAULT_SEQUENCE, 0);
		reject(p, in, f, "it sent data that no R2T asked for");
		return false;
	}
	p->solicited -= MINIMUM(p->solicited, f->data_len);
	forward(p, in, f);
	return true;
}

/* True while a host's pipelined PDUs must stay unparsed. */
static bool
must_wait(const struct relay_queue *p)
{
	return p->stage == STAGE_DIALING || p->stage == STAGE_ICREQ_SENT ||
	    (p->deferred && p->stage != STAGE_RELAYING);
}

static bool
take_request(struct relay_queue *p, struct input *in, struct tcp_pdu *f)
{
	if (admit_icreq(p, f) == -1) {
		reject(p, in, f, NULL);
		return false;
	}
	input_skip(in, f->len);
	return true;
}

/*
 * Until Identify says more, the target is known to take only a Connect's data.
 * An admin capsule is no exception, since nvmet has one limit for all queues.
 */
static size_t
capsule_limit(const struct relay_queue *p)
{
	size_t sure = MAXIMUM(p->info.auth.capsule, CONNECT_DATA_LEN);

	if (p->stage != STAGE_RELAYING)
		return PDU_DATA_MAX;
	if (p->discovery)
		return 0;
	return p->info.connect.queue == 0 ? MINIMUM(sure, PDU_DATA_MAX) : sure;
}

static const char *
inspect_pdu(const struct relay_queue *p, struct tcp_pdu *f, const uint8_t *pdu)
{
	return inspect(f, pdu,
	    &(struct pdu_limits){
		capsule_limit(p), p->max_transfer, p->target_framing });
}

/* Decides on the next PDU. False if it must wait, or the queue has ended. */
static bool
take_header(struct relay_queue *p, struct input *in)
{
	const char *why = NULL;
	struct tcp_pdu f;
	int found;

	if ((p->parked = must_wait(p)) ||
	    (found = tcp_pdu_decode_header(&p->queue.framing, in->p, in->left,
		 &f)) == 0)
		return false;
	if (p->stage == STAGE_NEW && is_tls_handshake(in->p, in->left)) {
		relay_queue_refused(p, REFUSAL_TLS, "closed: " WHY_TLS);
		relay_queue_end(p);
		return false;
	}
	/* Even an unsound termination request gets none in return. */
	if (f.type == PDU_H2C_TERM_REQ) {
		p->deferred = false;
		relay_queue_fault(p, "the host found fault with NVMe/TCP");
		return false;
	}
	if (f.type & PDU_TO_HOST)
		found = tcp_pdu_reject(&f, FAULT_HEADER_FIELD, AT_TYPE);
	else if (found == 1 && (f.type == PDU_ICREQ) != (p->stage == STAGE_NEW))
		found = tcp_pdu_reject(&f, FAULT_SEQUENCE, 0);
	if (found == 1 && f.type == PDU_ICREQ)
		return take_request(p, in, &f);
	if (found == 1 && in->left < inspect_needs(&f))
		return false;
	if (found == -1 || (why = inspect_pdu(p, &f, in->p)) != NULL) {
		reject(p, in, &f, why);
		return false;
	}
	return f.type == PDU_CAPSULE_CMD ? take_command(p, in, &f) :
					   take_data(p, in, &f);
}

void
host_parse(struct relay_queue *p, struct input *in)
{
	struct relay_buf *up = &p->up;
	size_t n;

	p->parked = false;
	while (in->left > 0 && p->stage != STAGE_ENDING) {
		if (up->rest == 0 && !take_header(p, in))
			break;
		n = MINIMUM(up->rest, in->left);
		up->rest -= n;
		if (up->action == ACTION_PASS && n > 0)
			relay_buf_pass(up, in, n);
		else
			input_skip(in, n);
	}
	if (p->stage == STAGE_ENDING)
		input_skip(in, in->left);
}
