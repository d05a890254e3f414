/*
 * The controller's end of an NVMe/TCP queue. It does no I/O: PDUs come in
 * decoded, and PDUs for the host are appended to a buffer.
 */
#ifndef QUEUE_H
#define QUEUE_H

#include "common/nvme/nvmetcp.h"

/* In place of a status: the command is completed later. */
#define DEFERRED (-1)
/* Added to a status that would otherwise have DNR. */
#define MAY_RETRY 0x10000

/* A command, and what its completion will say. */
struct nvme_cmd {
	const uint8_t *sqe, *data;
	size_t data_len;
	uint16_t id;
	uint64_t result;
	bool fetched; /* its data came by R2T */
	bool damaged; /* its data's digest is wrong */
};

#define DWORD(cmd, n) ((uint32_t)load_le((cmd)->sqe + (size_t)4 * (n), 4))

/* A command that waits for its data. */
struct transfer {
	uint8_t sqe[NVME_COMMAND_LEN];
	struct buf data;
	size_t wanted; /* 0 if there is no such command */
	uint16_t tag;
	bool damaged;
};

/* All zeros is a queue before ICReq. */
struct queue {
	struct framing framing;
	struct buf out;
	struct transfer transfer;
	uint16_t id, head; /* the SQID and SQHD of our completions */
};

/* queue.c */
void queue_free(struct queue *);
/* Takes an ICReq's digests and alignment. 0, or -1 with the PDU's fault. */
int queue_take_request(struct queue *, struct tcp_pdu *);
/* Sends ICResp, with the digests that are in the queue's framing by now. */
void queue_initialise(struct queue *, uint8_t alignment, uint32_t data_max);
/* Sends C2HTermReq for the faulty PDU that starts with these bytes. */
void queue_terminate(struct queue *, const uint8_t *, size_t,
    const struct tcp_pdu *);
void queue_complete(struct queue *, uint16_t id, uint64_t result, int status);
/* Returns a status: whether a command can take exactly that much data. */
int nvme_cmd_can_receive(const struct nvme_cmd *, size_t asked);
/* Sends a command's data as C2HData, padded with zeros up to "asked". */
void queue_send(struct queue *, uint16_t id, const uint8_t *, size_t len,
    size_t asked);

struct nvme_cmd nvme_cmd_of(const struct tcp_pdu *);
/* Returns a status: whether the data digest and the flags are good. */
int nvme_cmd_check(const struct nvme_cmd *);

/* True for a Fabrics command of that type. */
static inline bool
is_fabrics(const uint8_t *sqe, uint8_t type)
{
	return sqe[SQE_OPCODE] == OP_FABRICS && sqe[SQE_FABRICS_TYPE] == type;
}

/* transfer.c */
/*
 * Finds that much data for a command, and returns a status. After DEFERRED, the
 * command is run again when the host has sent its data.
 */
int nvme_cmd_take(struct queue *, struct nvme_cmd *, size_t len);
/*
 * Takes an H2CData PDU. Returns 1 after the last, with the command to run
 * again; 0 if more must follow; or -1 with the PDU's fault.
 */
int transfer_take(struct transfer *, struct tcp_pdu *, struct nvme_cmd *);

#endif
