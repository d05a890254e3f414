/* A limit on the log lines that peers can cause. The rest are summarised. */
#ifndef RATELIMIT_H
#define RATELIMIT_H

#include "common/daemon/loop.h"

struct ratelimit {
	const char *topic;
	struct event timer;
	unsigned int allowance, used;
	uint64_t dropped;
};

/* The topic is plural, as in "12 more refusals were not logged". */
void ratelimit_init(struct ratelimit *, const char *topic);
/* True if a line may be logged now; if not, it is counted. */
bool ratelimit_take(struct ratelimit *);

#endif
