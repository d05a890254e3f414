/* The framing of NVMe/TCP, for both ends. */
#ifndef NVMETCP_H
#define NVMETCP_H

#include "common/nvme/nvme.h"
#include "common/util/buf.h"

enum tcp_pdu_type {
	PDU_ICREQ,
	PDU_ICRESP,
	PDU_H2C_TERM_REQ,
	PDU_C2H_TERM_REQ,
	PDU_CAPSULE_CMD,
	PDU_CAPSULE_RESP,
	PDU_H2C_DATA,
	PDU_C2H_DATA,
	PDU_R2T = 9
};

/* The lowest bit of a type is its direction. */
#define PDU_TO_HOST 1

/* The first two are also the digest bits of ICReq and ICResp. */
enum {
	PDU_HDGST = 1,
	PDU_DDGST = 2,
	PDU_LAST = 4,
	PDU_SUCCESS = 8
};

/* The fatal error status of a termination PDU. */
enum tcp_pdu_fault {
	FAULT_HEADER_FIELD = 1,
	FAULT_SEQUENCE,
	FAULT_HEADER_DIGEST,
	FAULT_DATA_RANGE,
	FAULT_DATA_LIMIT,
	FAULT_UNSUPPORTED
};

/* Offsets in the common header. */
enum {
	AT_TYPE,
	AT_FLAGS,
	AT_HLEN,
	AT_PDO,
	AT_PLEN
};

/* Offsets in the fields of ICReq and ICResp. */
enum {
	IC_VERSION = 0,
	IC_ALIGNMENT = 2,
	IC_DIGESTS = 3,
	IC_LIMIT = 4 /* MAXR2T, or MAXH2CDATA */
};

#define PDU_ALIGNMENT_MAX 31

/* Offsets in the fields of a data PDU or an R2T. */
enum {
	DATA_COMMAND = 0,
	DATA_TAG = 2,
	DATA_OFFSET = 4,
	DATA_LENGTH = 8
};

#define PDU_COMMON_LEN 8
#define DIGEST_LEN 4
/* Bytes after the common header: in ICReq and ICResp; in all but commands. */
#define PDU_FIELDS_MAX 120
#define PDU_FIELDS_LEN 16
/* The most data in one PDU that we take: an admin capsule's. */
#define PDU_DATA_MAX 8192
#define TCP_PDU_MAX (256 + PDU_DATA_MAX + 4)

/* What the two ends agreed. All zeros suits ICReq and ICResp. */
struct framing {
	uint8_t digests;
	uint8_t alignment; /* the peer's HPDA or CPDA */
};

struct tcp_pdu {
	uint8_t type, flags;
	const uint8_t *fields, *data;
	size_t data_len;
	/* After decoding: the header with its digest, PDO, and PLEN. */
	size_t head_len, data_at, len;
	bool data_damaged; /* its digest is wrong */
	/* After a failure to decode. */
	enum tcp_pdu_fault fault;
	uint32_t fault_detail; /* FEI: a field's offset, or the wrong digest */
};

/* Returns the length of a stream's first PDU, 0 if incomplete, or -1. */
ssize_t tcp_pdu_decode(const struct framing *, const uint8_t *, size_t,
    struct tcp_pdu *);
/* Notes what is wrong with a PDU, and returns -1. */
int tcp_pdu_reject(struct tcp_pdu *, enum tcp_pdu_fault, uint32_t detail);
const char *tcp_pdu_fault_text(enum tcp_pdu_fault);
/* Decodes a header alone, whatever data follows it. 1, 0 or -1. */
int tcp_pdu_decode_header(const struct framing *, const uint8_t *, size_t,
    struct tcp_pdu *);
/* Renews the digest of a decoded header that has been changed in place. */
void tcp_pdu_redigest(const struct tcp_pdu *, uint8_t *bytes);
/* True if the bytes are followed by their digest. */
bool digest_holds(const uint8_t *, size_t);
/* Appends what comes before a PDU's data. */
void tcp_pdu_encode_header(const struct framing *, const struct tcp_pdu *,
    struct buf *);
/* Appends a PDU, with the digests and padding that were agreed. */
void tcp_pdu_encode(const struct framing *, const struct tcp_pdu *,
    struct buf *);
/* The length of the type's header, or 0 for a type that we do not know. */
size_t tcp_pdu_header_len(unsigned int type);

#endif
