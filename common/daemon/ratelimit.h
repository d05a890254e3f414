/* A limit on the log lines that peers can cause. The rest are summarised. */
#ifndef RATION_H
#define RATION_H

#include "common/daemon/loop.h"

struct ration {
	const char *topic;
	struct event timer;
	unsigned int allowance, used;
	uint64_t dropped;
};

/* The topic is plural, as in "12 more refusals were not logged". */
void ration_init(struct ration *, const char *topic);
/* True if a line may be logged now; if not, it is counted. */
bool ration_take(struct ration *);

#endif
