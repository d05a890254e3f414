#include "controller/queue.h"

void
queue_free(struct queue *q)
{
	buf_free(&q->out);
	buf_free(&q->transfer.data);
}

int
queue_take_request(struct queue *q, struct tcp_pdu *f)
{
	if (load_le(f->fields + IC_VERSION, 2) != 0)
		return tcp_pdu_reject(f, FAULT_UNSUPPORTED,
		    PDU_COMMON_LEN + IC_VERSION);
	if (f->fields[IC_ALIGNMENT] > PDU_ALIGNMENT_MAX)
		return tcp_pdu_reject(f, FAULT_HEADER_FIELD,
		    PDU_COMMON_LEN + IC_ALIGNMENT);
	q->framing.alignment = f->fields[IC_ALIGNMENT];
	q->framing.digests = f->fields[IC_DIGESTS] & (PDU_HDGST | PDU_DDGST);
	return 0;
}

void
queue_initialise(struct queue *q, uint8_t alignment, uint32_t data_max)
{
	uint8_t fields[PDU_FIELDS_MAX] = {
		[IC_ALIGNMENT] = alignment, [IC_DIGESTS] = q->framing.digests
	};

	store_le(fields + IC_LIMIT, 4, data_max);
	tcp_pdu_encode(&q->framing,
	    &(struct tcp_pdu){ .type = PDU_ICRESP, .fields = fields }, &q->out);
}

void
queue_terminate(struct queue *q, const uint8_t *pdu, size_t len,
    const struct tcp_pdu *faulty)
{
	uint8_t fields[PDU_FIELDS_LEN] = { 0 };
	struct tcp_pdu f = {
		.type = PDU_C2H_TERM_REQ,
		.fields = fields,
		.data = pdu,
		.data_len = MINIMUM(len,
		    MAXIMUM(tcp_pdu_header_len(pdu[AT_TYPE]), PDU_COMMON_LEN))
	};

	store_le(fields, 2, faulty->fault);
	store_le(fields + 2, 4, faulty->fault_detail);
	tcp_pdu_encode(&q->framing, &f, &q->out);
}

void
queue_complete(struct queue *q, uint16_t id, uint64_t result, int status)
{
	uint8_t cqe[NVME_COMPLETION_LEN];
	bool retryable = (status & MAY_RETRY) || status == NVME_SUCCESS ||
	    status == NVME_INTERNAL_ERROR || status == NVME_TRANSPORT_ERROR ||
	    status == NVME_CONNECT_BUSY;
	unsigned int bits = (unsigned int)status & ~MAY_RETRY;

	store_le(cqe, 8, result);
	store_le(cqe + CQE_HEAD, 2, q->head);
	store_le(cqe + CQE_QUEUE, 2, q->id);
	store_le(cqe + CQE_ID, 2, id);
	store_le(cqe + CQE_STATUS, 2,
	    (bits | (retryable ? 0U : NVME_DO_NOT_RETRY)) << 1);
	tcp_pdu_encode(&q->framing,
	    &(struct tcp_pdu){ .type = PDU_CAPSULE_RESP, .fields = cqe },
	    &q->out);
}

int
nvme_cmd_can_receive(const struct nvme_cmd *o, size_t asked)
{
	if (o->sqe[SQE_SGL_TYPE] != SGL_TRANSPORT)
		return NVME_SGL_TYPE;
	if (load_le(o->sqe + SQE_SGL_LENGTH, 4) != asked || asked == 0)
		return NVME_SGL_LENGTH;
	return NVME_SUCCESS;
}

void
queue_send(struct queue *q, uint16_t id, const uint8_t *data, size_t len,
    size_t asked)
{
	uint8_t fields[PDU_FIELDS_LEN] = { 0 }, chunk[PDU_DATA_MAX];
	struct tcp_pdu f = {
		.type = PDU_C2H_DATA, .fields = fields, .data = chunk
	};

	for (size_t at = 0; at < asked; at += f.data_len) {
		f.data_len = MINIMUM(asked - at, sizeof(chunk));
		f.flags = at + f.data_len == asked ? PDU_LAST : 0;
		memset(chunk, 0, f.data_len);
		if (at < len)
			memcpy(chunk, data + at, MINIMUM(len - at, f.data_len));
		store_le(fields + DATA_COMMAND, 2, id);
		store_le(fields + DATA_OFFSET, 4, at);
		store_le(fields + DATA_LENGTH, 4, f.data_len);
		tcp_pdu_encode(&q->framing, &f, &q->out);
	}
}

struct nvme_cmd
nvme_cmd_of(const struct tcp_pdu *f)
{
	return (struct nvme_cmd){ .sqe = f->fields,
		.data = f->data,
		.data_len = f->data_len,
		.id = (uint16_t)load_le(f->fields + SQE_ID, 2),
		.damaged = f->data_damaged };
}

int
nvme_cmd_check(const struct nvme_cmd *o)
{
	uint8_t flags = o->sqe[SQE_FLAGS];

	if (o->damaged)
		return NVME_TRANSPORT_ERROR;
	if ((flags & SQE_FUSED) || (flags & SQE_PSDT) == SQE_PSDT)
		return NVME_INVALID_FIELD;
	return NVME_SUCCESS;
}
