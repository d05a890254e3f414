/* As much of an NVMe/TCP host as it takes to read a log page. */
#ifndef HOST_H
#define HOST_H

#include "common/nvme/key.h"
#include "common/nvme/nqn.h"
#include "common/nvme/nvmetcp.h"

struct host {
	int fd;
	int64_t deadline;
	char nqn[NQN_SIZE], subsystem[NQN_SIZE];
	struct framing framing;
	/* For DH-HMAC-CHAP. A controller_secret makes it bidirectional. */
	struct key secret, controller_secret;
	unsigned int hashes, groups;
	uint32_t keep_alive; /* the timeout in ms, or 0 for none */
	struct error *err;

	struct buf in;
	size_t taken; /* bytes of "in" that the last PDU used */
	uint16_t next_id;
	bool awaits_event; /* an Asynchronous Event Request is outstanding */
	uint64_t result;   /* of the last command */
	size_t received;   /* bytes of data from the last command */
};

struct host_command {
	const char *name;
	uint8_t opcode, fabrics_type;
	uint32_t dwords[4]; /* command dwords 10 to 13 */
	const uint8_t *send;
	uint8_t *receive;
	size_t len;
	bool up_to; /* less than "len" may be received */
};

/* All return 0 or -1. */
int host_await_connection(struct host *);
/* On a connecting socket: exchanges ICReq and ICResp. */
int host_open(struct host *);
int host_execute(struct host *, const struct host_command *);
/* Does not wait. A later command that meets the event clears "awaits_event". */
int host_request_event(struct host *);
int host_read_log(struct host *, uint8_t log, size_t offset, uint8_t *, size_t);

#endif
