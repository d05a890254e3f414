/*
 * How long to wait for a silent server. With others to turn to, it is soon
 * left; the wait grows only as far as the servers prove to need it.
 */
#ifndef FAILOVER_H
#define FAILOVER_H

#include "common/compat/compat.h"
#include "common/util/clock.h"

/* All zeros knows nothing yet. */
struct failover {
	int64_t lag;	     /* the shorter of the last two exchanges */
	int64_t latest;	     /* the last exchange */
	int64_t handshake;   /* what to expect of the first result */
	size_t refusals;     /* failures in a row that were no silence */
	size_t misses;	     /* failures in this round, from a silence on */
	unsigned int rounds; /* such rounds since the last result */
};

/* The wait, with that many servers and that timeout for a request. */
int64_t failover_timeout(const struct failover *, size_t servers,
    int64_t timeout);
/* An attempt or a connection has failed. */
void failover_failed(struct failover *, size_t servers, bool silent);
/* That failure ended a connection, so its server may well take another. */
void failover_dropped(struct failover *);
/* A handshake took that long. "asking" is true if requests wait. */
void failover_connected(struct failover *, int64_t took, bool asking);
/* A request took that long. It was sent after the last such one had ended. */
void failover_answered(struct failover *, int64_t took);

#endif
