/* Each host's latest attempts to connect, for "avectl why". */
#ifndef ATTEMPTS_H
#define ATTEMPTS_H

#include "avegated/protocol.h"
#include "common/daemon/ctl_request.h"

enum occasion {
	AT_CONNECT,
	AT_RENEWAL, /* a live queue authenticates again */
	AT_RECHECK
};

struct attempts {
	struct index hosts;
	uint64_t seed;
	/* By "has been accepted", so that strangers push out only strangers. */
	struct {
		TAILQ_HEAD(, host_attempts) hosts; /* longest silent first */
		size_t count;
	} pools[2];
};

void attempts_init(struct attempts *);
/* Takes a cause of refusal.h. Without memory, the attempt is not kept. */
void attempt_note(struct attempts *, const struct queue_info *, int cause,
    enum occasion);
/* The cause of a verdict on a binder, from verdict_cause()'s. */
int tls_cause(int);
/* "configured", "generated" or NULL. */
const char *protection_name(enum protection);
/* Lists those of the host that the command names. 0 or -1. */
int attempts_show(const struct attempts *, struct ctl_request *);

#endif
