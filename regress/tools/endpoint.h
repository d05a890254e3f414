/* Either end of an NVMe/TCP connection, for tests. Any surprise is fatal. */
#ifndef ENDPOINT_H
#define ENDPOINT_H

#include "common/nvme/auth.h"
#include "common/nvme/nvmetcp.h"
#include "regress/tools/kit.h"

#define OP_WRITE 0x01
#define OP_READ 0x02
#define AUTH_RECEIVE_LEN 4096
#define BOTH_DIGESTS (PDU_HDGST | PDU_DDGST)

struct endpoint {
	int fd;
	struct framing framing; /* of what it sends */
	struct buf out, in;
	size_t sent;	     /* of "out", by ep_push() */
	size_t taken;	     /* of "in", by the last PDU */
	struct tcp_pdu last; /* which points into "in" */
	uint16_t next_id;
	SSL *ssl;	   /* on memory BIOs, or NULL for plain TCP */
	struct buf sealed; /* the first "covered" bytes of "out", encrypted */
	size_t covered;
};

struct sqe {
	uint8_t bytes[NVME_COMMAND_LEN];
};

struct cqe {
	uint32_t result;
	uint16_t head, queue, id;
	unsigned int status; /* with DNR */
};

/* The fields of a Connect. */
struct connect_args {
	const char *host, *subsystem;
	uint16_t queue, controller, entries;
	uint8_t attributes;
};

/* The host's side of DH-HMAC-CHAP. */
struct prover {
	const char *host, *subsystem;
	struct key secret, controller_secret;
	uint8_t hash, group, concatenation;
	bool short_share; /* it leaves out a leading zero, as SPDK 24.05 does */
	uint16_t transaction;
	uint8_t proof[HASH_MAX];     /* the R2 that is due */
	uint8_t generated[HASH_MAX]; /* the PSK, if it concatenates */
};

/* These append to "out". */
void ep_put(struct endpoint *, const struct tcp_pdu *);
void ep_put_init(struct endpoint *, enum tcp_pdu_type, struct framing,
    uint32_t limit);
/* The data goes in the capsule. Without any, the SGL is for that length. */
void ep_put_command(struct endpoint *, struct sqe, const void *data,
    size_t len);
void ep_put_response(struct endpoint *, struct cqe);
/* H2CData, C2HData or, with no data, an R2T. */
void ep_put_data(struct endpoint *, enum tcp_pdu_type, uint8_t flags,
    uint16_t id, uint16_t tag, size_t offset, const void *, size_t);
/* Returns the command's ID. */
uint16_t ep_put_connect(struct endpoint *, const struct connect_args *);
uint16_t ep_put_auth_send(struct endpoint *, const struct buf *, bool by_r2t);
uint16_t ep_put_auth_receive(struct endpoint *);
/* Runs a client's handshake. False if it fails; the credential has the alert.
 */
bool ep_start_tls(struct endpoint *, struct credential *);
/* Encrypts "out" into "sealed", for a test that would tamper with it. */
void ep_seal(struct endpoint *);
void ep_flush(struct endpoint *);
/* Sends what the socket takes at once. False if the peer has gone. */
bool ep_push(struct endpoint *);
bool ep_push_some(struct endpoint *, size_t most);

/* Takes a whole PDU from "in", if there is one. */
struct tcp_pdu *ep_next(struct endpoint *);
/* Reads once. False at the end of the stream. */
bool ep_fill(struct endpoint *);
/* Flushes, and waits for a PDU of that type. */
struct tcp_pdu *ep_expect(struct endpoint *, enum tcp_pdu_type);
/* Flushes, and waits for end of file, before which nothing may come. */
void ep_expect_eof(struct endpoint *);
/* Waits for a command's completion, and appends its data, if that is wanted. */
struct cqe ep_result(struct endpoint *, uint16_t id, struct buf *data);
/* True if nothing has come that has not been taken. */
bool ep_is_quiet(const struct endpoint *);
void ep_close(struct endpoint *);

/* A command with the endpoint's next ID. */
struct sqe ep_sqe(struct endpoint *, uint8_t opcode, uint8_t fabrics_type);
#define SQE_DWORD(sqe, n) ((uint32_t)load_le((sqe) + 4 * (size_t)(n), 4))
void sqe_set(struct sqe *, size_t dword, uint32_t);
uint16_t sqe_id(const uint8_t *);
struct cqe cqe_of(const struct tcp_pdu *);

/* Each appends the host's next message. */
void prover_negotiate(struct prover *, struct buf *);
void prover_reply(struct prover *, const struct buf *challenge, struct buf *);
/* Checks Success1. A one-way transaction has no next message. */
void prover_finish(struct prover *, const struct buf *success, struct buf *);

/* A host's blocking steps, each of which must succeed. */
void host_send(struct endpoint *, struct buf *message);
void host_receive(struct endpoint *, struct buf *message);
/* Runs a transaction up to its last command, which it sends. Returns its ID. */
uint16_t host_prove_all_but_last(struct endpoint *, struct prover *);
void host_prove(struct endpoint *, struct prover *);
/* The key that the prover's last transaction made. */
void prover_credential(const struct prover *, enum dialect,
    struct credential *);

/* A host for loads and storms, whose queues $HOST_TLS may have encrypted. */
struct load_host {
	const char *port, *source;
	struct prover prover;
	struct credential credential;
	bool tls;
};
/* For "psk" reads tls.key; for "concat" makes a key; "cert" takes any server.
 */
void load_host_begin(struct load_host *);
/* Dials, and exchanges ICReq. */
void load_host_open(struct load_host *, struct endpoint *);

#endif
