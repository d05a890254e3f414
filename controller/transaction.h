/*
 * One DH-HMAC-CHAP transaction, as the controller. It does no I/O: its owner
 * brings it the host's messages and the AVE's verdict, and takes its steps.
 */
#ifndef TRANSACTION_H
#define TRANSACTION_H

#include "common/nvme/auth.h"
#include "common/nvme/key.h"
#include "controller/auth_cmd.h"
#include "libave/ave.h"
#include "controller/evidence.h"

struct auth_params {
	const char *host, *subsystem;
	unsigned int hashes, groups;
	const struct key *secret; /* for two-way, or NULL */
	const char *why_no_secret;
	uint32_t *sequence; /* the last that was used */
	struct ffdhe_cache *pairs;
};

/* All zeros awaits Negotiate. */
struct transaction {
	enum auth_id awaited;
	struct evidence evidence;
	DH *dh;
	bool two_way;
	uint8_t r2[HASH_MAX]; /* R2, which only a verified host may see */
};

/* Takes a message with its MESSAGE_ flags. It may take milliseconds. */
struct step transaction_take(struct transaction *, const struct auth_params *,
    const uint8_t *, size_t, int flags);
/* After OUTCOME_ASKING: takes libave's status, and its words for an error. */
struct step transaction_judge(struct transaction *, int status,
    const char *error);
/* Wipes it, so that it awaits Negotiate again. */
void transaction_end(struct transaction *);

/* The request points into the evidence. */
struct ave_request evidence_request(const struct evidence *, const char *host);

#endif
