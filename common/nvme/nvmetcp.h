/* The framing of NVMe/TCP, for both ends. */
#ifndef NVMETCP_H
#define NVMETCP_H

#include "common/nvme/nvme.h"
#include "common/util/buf.h"

enum frame_type {
	FRAME_ICREQ,
	FRAME_ICRESP,
	FRAME_HOST_TERM,
	FRAME_CONTROLLER_TERM,
	FRAME_COMMAND,
	FRAME_RESPONSE,
	FRAME_HOST_DATA,
	FRAME_CONTROLLER_DATA,
	FRAME_R2T = 9
};

/* The lowest bit of a type is its direction. */
#define FRAME_TO_HOST 1

/* The first two are also the digest bits of ICReq and ICResp. */
enum {
	FRAME_HEADER_DIGEST = 1,
	FRAME_DATA_DIGEST = 2,
	FRAME_LAST = 4,
	FRAME_SUCCESS = 8
};

/* The fatal error status of a termination PDU. */
enum frame_fault {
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

#define FRAME_ALIGNMENT_MAX 31

/* Offsets in the fields of a data PDU or an R2T. */
enum {
	DATA_COMMAND = 0,
	DATA_TAG = 2,
	DATA_OFFSET = 4,
	DATA_LENGTH = 8
};

#define FRAME_COMMON_LEN 8
#define DIGEST_LEN 4
/* What follows the common header, at most and in all but three types. */
#define FRAME_FIELDS_MAX 120
#define FRAME_FIELDS_LEN 16
/* The most data in one PDU that we take: an admin capsule's. */
#define FRAME_DATA_MAX 8192
#define FRAME_MAX (256 + FRAME_DATA_MAX + 4)

/* What the two ends agreed. All zeros suits ICReq and ICResp. */
struct framing {
	uint8_t digests;
	uint8_t alignment; /* the peer's HPDA or CPDA */
};

struct frame {
	uint8_t type, flags;
	const uint8_t *fields, *data;
	size_t data_len;
	/* After decoding: the header with its digest, PDO, and PLEN. */
	size_t head_len, data_at, len;
	bool data_damaged; /* its digest is wrong */
	/* After a failure to decode. */
	enum frame_fault fault;
	uint32_t fault_detail; /* FEI: a field's offset, or the wrong digest */
};

/* Returns the length of a stream's first PDU, 0 if it is not all there, or -1.
 */
ssize_t frame_decode(const struct framing *, const uint8_t *, size_t,
    struct frame *);
/* Notes what is wrong with a PDU, and returns -1. */
int frame_reject(struct frame *, enum frame_fault, uint32_t detail);
const char *frame_fault_text(enum frame_fault);
/* Decodes a header alone, whatever data follows it. 1, 0 or -1. */
int frame_decode_header(const struct framing *, const uint8_t *, size_t,
    struct frame *);
/* Renews the digest of a decoded header that has been changed in place. */
void frame_reseal(const struct frame *, uint8_t *pdu);
/* True if the bytes are followed by their digest. */
bool digest_holds(const uint8_t *, size_t);
/* Appends what comes before a PDU's data. */
void frame_encode_header(const struct framing *, const struct frame *,
    struct buf *);
/* Appends a PDU, with the digests and padding that were agreed. */
void frame_encode(const struct framing *, const struct frame *, struct buf *);
/* The length of the type's header, or 0 for a type that we do not know. */
size_t frame_header_len(unsigned int type);

#endif
