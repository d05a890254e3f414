/* The two PDUs of the AVE access protocol. */
#ifndef PDU_H
#define PDU_H

#include "common/nvme/response.h"
#include "common/util/buf.h"

#define AVE_PORT 8019
#define PDU_REQUEST_MIN 28
#define PDU_REQUEST_MAX 793
#define PDU_RESULT_LEN 20

enum {
	AUTHRES_SUCCESS = 1,
	AUTHRES_FAILURE
};

enum {
	REASON_NONE,
	REASON_AUTHENTICATION,
	REASON_HASH
};

/* An Access-Result. */
struct result {
	uint64_t id;
	uint8_t authres, reason;
};

enum request_fault {
	REQUEST_SOUND,
	REQUEST_MALFORMED,
	REQUEST_BAD_HASH
};

/*
 * The decoders look at the start of a stream. They return the PDU's length,
 * 0 if more bytes are needed, or -1 if the stream cannot be followed further.
 */
ssize_t request_decode(const uint8_t *, size_t, struct request *);
ssize_t result_decode(const uint8_t *, size_t, struct result *);

/* Tells whether a decoded request can be verified at all. */
enum request_fault request_check(const struct request *);

/* Writes at most PDU_REQUEST_MAX bytes, and returns how many. */
size_t request_encode(const struct request *, uint8_t *);
/* Writes PDU_RESULT_LEN bytes. */
void result_encode(const struct result *, uint8_t *);

/* For delegation.c, whose PDUs are laid out alike. */
ssize_t pdu_length(const uint8_t *, size_t, uint8_t type, size_t min,
    size_t max);
void pdu_header(uint8_t *, uint8_t type, size_t plen, uint64_t id);
/* Decodes a request's fields, which should take up "plen" bytes. */
void request_fields(const uint8_t *, size_t plen, struct request *);

#endif
