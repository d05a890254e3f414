/* Parses a target's PDUs, and puts our own for the host between them. */
#include "avegated/relay/relay.h"

void
target_insert_own(struct relay_queue *p)
{
	struct buf *own = &p->queue.out, *out;

	if ((own->len == 0 && !own->failed) || relay_buf_within_pdu(&p->down))
		return;
	out = relay_buf_insert(&p->down);
	out->failed |= own->failed;
	buf_put(out, own->data, own->len);
	buf_free(own);
}

/* Rejects a PDU whose end a host might find elsewhere than we do. */
static int
check(struct tcp_pdu *f)
{
	if (!(f->type & PDU_TO_HOST))
		return tcp_pdu_reject(f, FAULT_HEADER_FIELD, AT_TYPE);
	if (f->type == PDU_C2H_DATA ?
		f->data_len == 0 ||
		    load_le(f->fields + DATA_LENGTH, 4) != f->data_len :
		f->type != PDU_C2H_TERM_REQ && f->len != f->head_len)
		return tcp_pdu_reject(f, FAULT_HEADER_FIELD, AT_PLEN);
	return 0;
}

/* The target never saw the commands that we completed, so its SQHD lags. */
static void
take_response(struct relay_queue *p, uint8_t *pdu, const struct tcp_pdu *f)
{
	uint8_t *cqe = pdu + PDU_COMMON_LEN;

	if (p->info.connect.queue == 0)
		rewrite_complete(p, (uint16_t)load_le(cqe + CQE_ID, 2));
	if (p->no_flow_control)
		return;
	p->target_head = (uint32_t)load_le(cqe + CQE_HEAD, 2);
	if (p->local_cmds == 0)
		return;
	store_le(cqe + CQE_HEAD, 2, relay_queue_head(p));
	tcp_pdu_redigest(f, pdu);
}

static int
take_relayed(struct relay_queue *p, uint8_t *pdu, struct tcp_pdu *f)
{
	enum pdu_action action = ACTION_PASS;

	if (f->type == PDU_ICRESP)
		return tcp_pdu_reject(f, FAULT_SEQUENCE, 0);
	if (f->type == PDU_CAPSULE_RESP)
		take_response(p, pdu, f);
	else if (f->type == PDU_R2T)
		p->solicited += load_le(f->fields + DATA_LENGTH, 4);
	else if (f->type == PDU_C2H_TERM_REQ)
		relay_queue_log(p, &p->relay->target_log,
		    "the target found fault with NVMe/TCP");
	else if (p->info.connect.queue == 0 && rewrite_wants(p, f))
		action = ACTION_COLLECT;
	if (p->stage == STAGE_RELAYING) {
		p->down.rest = f->len;
		p->down.action = action;
	}
	return 0;
}

/* Before the queue is relayed, the target only answers what we asked. */
static int
take_answer(struct relay_queue *p, struct input *in, struct tcp_pdu *f)
{
	input_skip(in, f->len);
	relay_queue_wake(p);
	if (f->type == PDU_C2H_TERM_REQ)
		relay_queue_lose_target(p, "it found fault with NVMe/TCP");
	else if (f->type == PDU_ICRESP && p->stage == STAGE_ICREQ_SENT)
		return admit_icresp(p, f);
	else if (f->type == PDU_CAPSULE_RESP &&
	    (p->stage == STAGE_CONNECTING || p->stage == STAGE_JOINING))
		admit_completion(p, f->fields);
	else if (p->stage == STAGE_TARGET_AUTH &&
	    (f->type == PDU_CAPSULE_RESP || f->type == PDU_C2H_DATA))
		return target_auth_take(p, f);
	else
		return tcp_pdu_reject(f, FAULT_SEQUENCE, 0);
	return 0;
}

static bool
take_header(struct relay_queue *p, struct input *in)
{
	struct tcp_pdu f;
	/* A PDU for the relay itself is decoded whole. */
	ssize_t found = p->stage == STAGE_RELAYING ?
	    tcp_pdu_decode_header(&p->target_framing, in->p, in->left, &f) :
	    tcp_pdu_decode(&p->target_framing, in->p, in->left, &f);

	if (found == 0)
		return false;
	if (found == -1 || check(&f) == -1 ||
	    (p->stage == STAGE_RELAYING ? take_relayed(p, in->p, &f) :
					  take_answer(p, in, &f)) == -1)
		relay_queue_lose_target(p, tcp_pdu_fault_text(f.fault));
	return true;
}

void
target_parse(struct relay_queue *p, struct input *in)
{
	struct relay_buf *down = &p->down;
	size_t n;

	/* A failed queue finishes the PDU, so that Failure1 can follow it. */
	while (in->left > 0 &&
	    (relay_queue_has_target(p) || relay_buf_within_pdu(down))) {
		if (down->rest == 0) {
			target_insert_own(p);
			if (!take_header(p, in))
				break;
		}
		if ((n = MINIMUM(down->rest, in->left)) == 0)
			continue;
		down->rest -= n;
		if (down->action == ACTION_PASS)
			relay_buf_pass(down, in, n);
		else {
			rewrite_collect(p, in->p, n, down->rest == 0);
			input_skip(in, n);
		}
	}
}
