/* The arithmetic of DH-HMAC-CHAP. */
#ifndef DHCHAP_H
#define DHCHAP_H

#include "common/nvme/key.h"
#include "common/nvme/nqn.h"
#include "common/nvme/response.h"

/*
 * An entity's Ke, as the state of each hash after HMAC's inner and outer pad.
 * Starting from these halves the work of a verdict. It is as secret as Ke.
 */
struct dhchap_key {
	uint32_t sha256[2][8];
	uint64_t sha384[2][8], sha512[2][8];
};

/* Derives Ke from the secret of the entity with that NQN. */
void dhchap_key_init(struct dhchap_key *, const struct key *, const char *nqn);

/*
 * Computes the response that a request should carry. The request must have
 * passed request_check(), and the authenticator nqn_check().
 */
void dhchap_response(const struct dhchap_key *, const struct request *,
    const char *authenticator, size_t authenticator_len, uint8_t *out);

/* The same in two steps, of which the first needs no key. */
struct dhchap_message {
	enum hash hash;
	size_t len;
	uint8_t
	    bytes[HASH_MAX + 7 + sizeof("Controller") + 2 * (size_t)NQN_SIZE];
};

void dhchap_compose(struct dhchap_message *, const struct request *,
    const char *authenticator, size_t authenticator_len);
void dhchap_sign(const struct dhchap_key *, const struct dhchap_message *,
    uint8_t *out);

/* Computes Ca from C and g^xy mod p, which is empty for the null group. */
int dhchap_augment(enum hash, const uint8_t *shared, size_t sharedlen,
    const uint8_t *challenge, uint8_t *out);

#endif
