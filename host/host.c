#include <sys/types.h>
#include <sys/socket.h>

#include <errno.h>
#include <poll.h>

#include "host/host.h"
#include "common/util/clock.h"

#define LOG_CHUNK 4096
/* The ID of the Asynchronous Event Request, which no other command gets. */
#define EVENT_ID 0

static int
await(struct host *h, short events)
{
	struct pollfd p = { h->fd, events, 0 };
	int64_t left = (h->deadline - clock_now()) / MILLISECOND;

	if (left <= 0 || poll(&p, 1, (int)MINIMUM(left, INT32_MAX)) == 0)
		return fail_as(h->err, UNAVAILABLE, "no answer in time");
	return 0;
}

/* On OpenBSD, a write to a socket that failed to connect says only EPIPE. */
int
host_await_connection(struct host *h)
{
	int error = 0;
	socklen_t len = sizeof(error);

	if (await(h, POLLOUT) == -1)
		return -1;
	if (getsockopt(h->fd, SOL_SOCKET, SO_ERROR, &error, &len) == -1)
		error = errno;
	return error == 0 ? 0 :
			    fail_as(h->err, UNAVAILABLE, "%s", strerror(error));
}

static int
send_pdu(struct host *h, const struct tcp_pdu *pdu)
{
	struct buf b = { 0 };
	ssize_t n;
	int result = 0;

	tcp_pdu_encode(&h->framing, pdu, &b);
	if (b.failed)
		result = fail(h->err, "out of memory");
	while (result == 0 && b.len > 0 && (result = await(h, POLLOUT)) == 0) {
		if ((n = write(h->fd, b.data, b.len)) >= 0)
			buf_drop(&b, (size_t)n);
		else if (errno != EAGAIN)
			result =
			    fail_as(h->err, UNAVAILABLE, "%s", strerror(errno));
	}
	buf_free(&b);
	return result;
}

static int
receive_pdu(struct host *h, struct tcp_pdu *pdu)
{
	ssize_t n;

	buf_drop(&h->in, h->taken);
	h->taken = 0;
	while ((n = tcp_pdu_decode(&h->framing, h->in.data, h->in.len, pdu)) ==
	    0) {
		if (buf_reserve(&h->in, TCP_PDU_MAX) == -1)
			return fail(h->err, "out of memory");
		if (await(h, POLLIN) == -1)
			return -1;
		if ((n = read(h->fd, h->in.data + h->in.len, TCP_PDU_MAX)) > 0)
			h->in.len += (size_t)n;
		else if (n == 0 || errno != EAGAIN)
			return fail_as(h->err, UNAVAILABLE,
			    "the controller closed the connection");
	}
	if (n == -1 || pdu->data_damaged)
		return fail_as(h->err, PROTOCOL,
		    "the answer is not sound NVMe/TCP");
	h->taken = (size_t)n;
	if (pdu->type == PDU_C2H_TERM_REQ)
		return fail_as(h->err, PROTOCOL,
		    "the controller ended the connection with status %u",
		    (unsigned int)load_le(pdu->fields, 2));
	return 0;
}

static const char *
advice(const struct host_command *c, unsigned int status)
{
	if (status == NVME_CONNECT_PARAMETER)
		return ": the controller does not serve that NQN";
	if (status == NVME_CONNECT_BUSY)
		return ": the controller is full, or cannot reach an AVE";
	if (status == NVME_INTERNAL_ERROR &&
	    c->fabrics_type == FABRICS_AUTH_SEND)
		return ": the controller could not verify us; try again later";
	return "";
}

static enum error_code
code_of(unsigned int status)
{
	if (status == NVME_CONNECT_PARAMETER)
		return ERROR_NOT_FOUND;
	if (status == NVME_CONNECT_BUSY || status == NVME_INTERNAL_ERROR)
		return ERROR_UNAVAILABLE;
	return ERROR_REFUSED;
}

static int
take_completion(struct host *h, const struct host_command *c,
    const uint8_t *cqe)
{
	unsigned int status = load_le(cqe + 14, 2) >> 1 & NVME_STATUS_MASK;

	h->result = load_le(cqe, 8);
	if (status == NVME_SUCCESS)
		return c->receive == NULL || c->up_to || h->received == c->len ?
		    0 :
		    fail_as(h->err, PROTOCOL, "%s: the data is incomplete",
			c->name);
	if (c->opcode == OP_GET_LOG_PAGE &&
	    (status == NVME_INVALID_FIELD || status == NVME_INVALID_LOG_PAGE))
		return fail_as(h->err, UNSUPPORTED,
		    "the controller has no log page %02xh",
		    c->dwords[0] & 0xff);
	h->err->code = code_of(status);
	return fail(h->err, "%s failed with status %03xh%s", c->name, status,
	    advice(c, status));
}

static int
collect(struct host *h, const struct host_command *c, uint16_t id)
{
	static const uint8_t implied[NVME_COMPLETION_LEN];
	struct tcp_pdu f;

	h->received = 0;
	while (receive_pdu(h, &f) == 0) {
		if (f.type == PDU_CAPSULE_RESP && h->awaits_event &&
		    load_le(f.fields + 12, 2) == EVENT_ID) {
			h->awaits_event = false;
			continue;
		}
		if (f.type == PDU_CAPSULE_RESP &&
		    load_le(f.fields + 12, 2) == id)
			return take_completion(h, c, f.fields);
		if (f.type != PDU_C2H_DATA || c->receive == NULL ||
		    load_le(f.fields + DATA_COMMAND, 2) != id ||
		    load_le(f.fields + DATA_OFFSET, 4) != h->received ||
		    load_le(f.fields + DATA_LENGTH, 4) != f.data_len ||
		    f.data_len > c->len - h->received)
			return fail_as(h->err, PROTOCOL, "%s: unexpected PDU",
			    c->name);
		memcpy(c->receive + h->received, f.data, f.data_len);
		h->received += f.data_len;
		if (f.flags & PDU_SUCCESS)
			return take_completion(h, c, implied);
	}
	return -1;
}

static int
submit(struct host *h, const struct host_command *c, uint16_t id)
{
	uint8_t sqe[NVME_COMMAND_LEN] = { c->opcode, SQE_USES_SGL };
	struct tcp_pdu f = { .type = PDU_CAPSULE_CMD,
		.fields = sqe,
		.data = c->send,
		.data_len = c->send != NULL ? c->len : 0 };

	store_le(sqe + SQE_ID, 2, id);
	sqe[SQE_FABRICS_TYPE] = c->fabrics_type;
	store_le(sqe + SQE_SGL_LENGTH, 4, c->len);
	sqe[SQE_SGL_TYPE] = c->send != NULL ? SGL_IN_CAPSULE : SGL_TRANSPORT;
	for (size_t i = 0; i < nitems(c->dwords); i++)
		store_le(sqe + SQE_DWORD10 + 4 * i, 4, c->dwords[i]);
	return send_pdu(h, &f);
}

int
host_execute(struct host *h, const struct host_command *c)
{
	h->next_id = h->next_id % (UINT16_MAX - 1) + 1;
	return submit(h, c, h->next_id) == -1 ? -1 : collect(h, c, h->next_id);
}

int
host_request_event(struct host *h)
{
	h->awaits_event = true;
	return submit(h, &(struct host_command){ .opcode = OP_ASYNC_EVENT },
	    EVENT_ID);
}

static int
initialise(struct host *h)
{
	uint8_t fields[PDU_FIELDS_MAX] = { 0, 0, 0, h->framing.digests };
	struct tcp_pdu f = { .type = PDU_ICREQ, .fields = fields };

	if (send_pdu(h, &f) == -1 || receive_pdu(h, &f) == -1)
		return -1;
	if (f.type != PDU_ICRESP || load_le(f.fields, 2) != 0 ||
	    f.fields[2] > 31)
		return fail_as(h->err, PROTOCOL,
		    "the answer is not a sound ICResp");
	h->framing.alignment = f.fields[2];
	h->framing.digests &= f.fields[3];
	return 0;
}

int
host_open(struct host *h)
{
	return host_await_connection(h) == -1 ? -1 : initialise(h);
}

int
host_read_log(struct host *h, uint8_t log, size_t offset, uint8_t *to,
    size_t len)
{
	struct host_command c = { .name = "Get Log Page",
		.opcode = OP_GET_LOG_PAGE };

	for (size_t at = 0; at < len; at += c.len) {
		c.len = MINIMUM(len - at, LOG_CHUNK);
		c.receive = to + at;
		c.dwords[0] = log | (uint32_t)(c.len / 4 - 1) << 16;
		c.dwords[2] = (uint32_t)(offset + at);
		if (host_execute(h, &c) == -1)
			return -1;
	}
	return 0;
}
