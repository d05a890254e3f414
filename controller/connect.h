/* Decoding and encoding the Fabrics Connect command. */
#ifndef CONNECT_H
#define CONNECT_H

#include "common/nvme/nqn.h"
#include "controller/queue.h"

#define HOST_ID_LEN 16
/* In Connect's CATTR: the host asks to do without SQ flow control. */
#define CONNECT_NO_FLOW_CONTROL 0x04
/* In the completion's SQHD: the controller agrees. */
#define NO_FLOW_CONTROL 0xffff

/* Where a refused parameter is, as the completion's result has it. */
enum {
	PARAMETER_QUEUE = SQE_DWORD10 + 2,
	PARAMETER_SIZE = SQE_DWORD10 + 4,
	PARAMETER_CONTROLLER = 0x10000 | CONNECT_CNTLID,
	PARAMETER_SUBSYSTEM = 0x10000 | CONNECT_SUBNQN,
	PARAMETER_HOST = 0x10000 | CONNECT_HOSTNQN
};

/* A decoded Connect. It crosses processes: no pointers, zero-padded names. */
struct connect {
	uint16_t id; /* of the command */
	uint16_t queue, controller, set;
	uint32_t entries, keep_alive;
	uint8_t attributes, host_id[HOST_ID_LEN];
	char subsystem[NQN_SIZE], host[NQN_SIZE];
};

/* Takes a Connect and its data, as nvme_cmd_take() does. Returns a status. */
int connect_take(struct queue *, struct nvme_cmd *, struct connect *);
/* Returns the status that refuses one of the PARAMETER_s. */
int connect_refuse(struct nvme_cmd *, uint32_t parameter);
/* Appends a Connect PDU, in which nothing but the struct's fields is set. */
void connect_encode(const struct connect *, const struct framing *,
    struct buf *);

#endif
