/* The responses of DH-HMAC-CHAP, as one who has the secret computes them. */
#ifndef AUTHREPLY_H
#define AUTHREPLY_H

#include "common/nvme/auth.h"
#include "common/nvme/key.h"

/* What the two ends of one transaction share. Wipe it after use. */
struct auth_context {
	const char *host, *subsystem;
	uint8_t hash, group, concatenation;
	uint8_t shared[FFDHE_MAX]; /* g^xy mod p */
};

/* A one-way Reply, and the bytes to which it points. */
struct auth_reply {
	struct auth_message message;
	uint8_t response[HASH_MAX], share[FFDHE_MAX];
};

/* Computes R1 for a Challenge, or R2 for the challenge in a Reply. 0 or -1. */
int auth_respond(const struct auth_context *, const struct key *secret,
    const struct auth_message *, uint8_t *response);
/*
 * Answers a Challenge as the host, and completes the context, which must have
 * its names. Returns 0, or an enum auth_failure.
 */
int auth_reply(struct auth_context *, const struct key *secret,
    struct ffdhe_cache *, const struct auth_message *challenge,
    struct auth_reply *);

#endif
