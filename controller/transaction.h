/*
 * One DH-HMAC-CHAP transaction, as the controller. It does no I/O: the caller
 * passes in the host's messages and the AVE's verdict, and acts on each step.
 */
#ifndef TRANSACTION_H
#define TRANSACTION_H

#include "common/nvme/auth.h"
#include "common/nvme/key.h"
#include "controller/auth_cmd.h"
#include "libave/ave.h"
#include "controller/evidence.h"
#include "controller/refusal.h"

struct auth_params {
	const char *host, *subsystem;
	unsigned int hashes, groups;
	const struct key *secret; /* for two-way; with NULL, the AVE is asked */
	const char *why_no_secret;
	uint32_t *sequence; /* the last SEQNUM that was used */
	struct ffdhe_cache *pairs;
	uint8_t concatenation; /* the SC_C that is allowed besides 0, if any */
	bool must_concatenate;
};

/* All zeros awaits Negotiate. */
struct transaction {
	enum auth_id awaited;
	struct evidence evidence;
	DH *dh;
	bool two_way;
	uint8_t r2[HASH_MAX]; /* R2, which only a verified host may see */
	/* Without a secret: S2 and Ca2, for the AVE to compute R2. */
	uint32_t s2;
	uint8_t c2[HASH_MAX];
	const char *why_no_secret;
	uint8_t generated[HASH_MAX]; /* the PSK, if the evidence concatenates */
};

/* Takes a host's message and MESSAGE_ flags. May run for milliseconds. */
struct step transaction_take(struct transaction *, const struct auth_params *,
    const uint8_t *, size_t, int flags);
/* After OUTCOME_ASKING: what to ask beyond a verdict. It points into "t". */
struct ave_extra transaction_extra(const struct transaction *t);
/* Then takes libave's status, its answer, and its words for an error. */
struct step transaction_judge(struct transaction *, int status,
    const struct ave_answer *, const char *error);
/* Returns the cause of what libave did not accept, and a refusal's words. */
int verdict_cause(int status, const struct ave_answer *, const char **why);
/* Wipes the transaction, which then awaits Negotiate again. */
void transaction_end(struct transaction *);

/* Makes the request for the AVE, which points into the evidence. */
struct ave_request evidence_request(const struct evidence *, const char *host);

#endif
