/* Data for the controller: in the command's capsule, or fetched with an R2T. */
#include "controller/queue.h"

/* One R2T asks for all of it, which suits any MAXR2T. */
static int
send_r2t(struct queue *q, const struct nvme_cmd *o, size_t len)
{
	uint8_t fields[PDU_FIELDS_LEN] = { 0 };
	struct transfer *t = &q->transfer;

	if (len == 0 || len % 4 != 0 || len > PDU_DATA_MAX)
		return NVME_SGL_LENGTH;
	/* Connect and the messages of a transaction come one at a time. */
	if (t->wanted > 0)
		return NVME_TRANSPORT_ERROR;
	buf_reset(&t->data);
	if (buf_reserve(&t->data, len) == -1) {
		buf_free(&t->data);
		return NVME_TRANSPORT_ERROR;
	}
	memcpy(t->sqe, o->sqe, sizeof(t->sqe));
	t->wanted = len;
	t->damaged = false;
	store_le(fields + DATA_COMMAND, 2, o->id);
	store_le(fields + DATA_TAG, 2, ++t->tag);
	store_le(fields + DATA_LENGTH, 4, len);
	tcp_pdu_encode(&q->framing,
	    &(struct tcp_pdu){ .type = PDU_R2T, .fields = fields }, &q->out);
	return DEFERRED;
}

int
nvme_cmd_take(struct queue *q, struct nvme_cmd *o, size_t len)
{
	uint64_t offset = load_le(o->sqe + SQE_SGL_OFFSET, 8);
	uint8_t type = o->sqe[SQE_SGL_TYPE];

	if (type != SGL_IN_CAPSULE && type != SGL_TRANSPORT)
		return NVME_SGL_TYPE;
	if (type == SGL_IN_CAPSULE && offset > o->data_len)
		return NVME_SGL_OFFSET;
	if (load_le(o->sqe + SQE_SGL_LENGTH, 4) != len)
		return NVME_SGL_LENGTH;
	if (type == SGL_TRANSPORT)
		return o->fetched ? NVME_SUCCESS : send_r2t(q, o, len);
	if (len > o->data_len - offset)
		return NVME_SGL_LENGTH;
	o->data += offset;
	o->data_len = len;
	return NVME_SUCCESS;
}

int
transfer_take(struct transfer *t, struct tcp_pdu *f, struct nvme_cmd *o)
{
	uint64_t offset = load_le(f->fields + DATA_OFFSET, 4);
	uint64_t len = load_le(f->fields + DATA_LENGTH, 4);
	bool last = offset + len == t->wanted;

	if (t->wanted == 0)
		return tcp_pdu_reject(f, FAULT_SEQUENCE, 0);
	if (memcmp(f->fields + DATA_COMMAND, t->sqe + SQE_ID, 2) != 0)
		return tcp_pdu_reject(f, FAULT_HEADER_FIELD,
		    PDU_COMMON_LEN + DATA_COMMAND);
	if (load_le(f->fields + DATA_TAG, 2) != t->tag)
		return tcp_pdu_reject(f, FAULT_HEADER_FIELD,
		    PDU_COMMON_LEN + DATA_TAG);
	if (len != f->data_len || len == 0 || len % 4 != 0)
		return tcp_pdu_reject(f, FAULT_HEADER_FIELD,
		    PDU_COMMON_LEN + DATA_LENGTH);
	if (offset + len > t->wanted)
		return tcp_pdu_reject(f, FAULT_DATA_RANGE, 0);
	if (offset != t->data.len)
		return tcp_pdu_reject(f, FAULT_SEQUENCE, 0);
	if (last != ((f->flags & PDU_LAST) != 0))
		return tcp_pdu_reject(f, FAULT_HEADER_FIELD, AT_FLAGS);
	buf_put(&t->data, f->data, f->data_len);
	t->damaged |= f->data_damaged;
	if (!last)
		return 0;
	t->wanted = 0;
	*o = nvme_cmd_of(&(struct tcp_pdu){ .fields = t->sqe,
	    .data = t->data.data,
	    .data_len = t->data.len,
	    .data_damaged = t->damaged });
	o->fetched = true;
	return 1;
}
