#include "controller/connect.h"

int
connect_refuse(struct nvme_cmd *o, uint32_t parameter)
{
	o->result = parameter;
	return NVME_CONNECT_PARAMETER;
}

static bool
take_name(char *to, const uint8_t *field)
{
	size_t len = strnlen((const char *)field, NQN_SIZE);
	struct error err;

	if (nqn_check((const char *)field, len, &err) == -1)
		return false;
	memcpy(to, field, len);
	return true;
}

int
connect_take(struct queue *q, struct nvme_cmd *o, struct connect *c)
{
	int status = nvme_cmd_take(q, o, CONNECT_DATA_LEN);

	if (status != NVME_SUCCESS)
		return status;
	if ((DWORD(o, 10) & 0xffff) != 0)
		return NVME_CONNECT_FORMAT;
	memset(c, 0, sizeof(*c));
	c->id = o->id;
	c->queue = (uint16_t)(DWORD(o, 10) >> 16);
	c->entries = (DWORD(o, 11) & 0xffff) + 1;
	c->attributes = (uint8_t)(DWORD(o, 11) >> 16);
	c->keep_alive = DWORD(o, 12);
	c->set = (uint16_t)DWORD(o, 13);
	c->controller = (uint16_t)load_le(o->data + CONNECT_CNTLID, 2);
	memcpy(c->host_id, o->data, HOST_ID_LEN);
	if (c->entries < 2)
		return connect_refuse(o, PARAMETER_SIZE);
	if (!take_name(c->host, o->data + CONNECT_HOSTNQN))
		return connect_refuse(o, PARAMETER_HOST);
	if (!take_name(c->subsystem, o->data + CONNECT_SUBNQN))
		return connect_refuse(o, PARAMETER_SUBSYSTEM);
	return NVME_SUCCESS;
}

void
connect_encode(const struct connect *c, const struct framing *framing,
    struct buf *b)
{
	uint8_t sqe[NVME_COMMAND_LEN] = { [SQE_OPCODE] = OP_FABRICS,
		[SQE_FLAGS] = SQE_USES_SGL,
		[SQE_FABRICS_TYPE] = FABRICS_CONNECT,
		[SQE_SGL_TYPE] = SGL_IN_CAPSULE };
	uint8_t data[CONNECT_DATA_LEN] = { 0 };
	struct tcp_pdu f = { .type = PDU_CAPSULE_CMD,
		.fields = sqe,
		.data = data,
		.data_len = sizeof(data) };

	store_le(sqe + SQE_ID, 2, c->id);
	store_le(sqe + SQE_SGL_LENGTH, 4, sizeof(data));
	store_le(sqe + SQE_DWORD10, 4, (uint32_t)c->queue << 16);
	store_le(sqe + SQE_DWORD10 + 4, 4,
	    (c->entries - 1) | (uint32_t)c->attributes << 16);
	store_le(sqe + SQE_DWORD10 + 8, 4, c->keep_alive);
	store_le(sqe + SQE_DWORD10 + 12, 2, c->set);
	memcpy(data, c->host_id, HOST_ID_LEN);
	store_le(data + CONNECT_CNTLID, 2, c->controller);
	strlcpy((char *)data + CONNECT_SUBNQN, c->subsystem, NQN_SIZE);
	strlcpy((char *)data + CONNECT_HOSTNQN, c->host, NQN_SIZE);
	tcp_pdu_encode(framing, &f, b);
}
