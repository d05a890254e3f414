/* A DH-HMAC-CHAP response, with all that it is computed over. */
#ifndef RESPONSE_H
#define RESPONSE_H

#include "common/compat/compat.h"

/* The fields of an Access-Request. The pointers are borrowed. */
struct request {
	uint64_t id;
	uint32_t sequence;
	uint16_t transaction;
	uint8_t concatenation, role, hash, hl;
	uint8_t responder_len;
	bool garbled; /* PLEN disagrees with the other lengths */
	const uint8_t *challenge, *response;
	const char *responder; /* not terminated, and not to be trusted */
};

#endif
