/*
 * The adaptive timeout after which libave fails over to another server. It
 * starts short, and grows only as far as the servers prove to need.
 */
#ifndef FAILOVER_H
#define FAILOVER_H

#include "common/compat/compat.h"
#include "common/util/clock.h"

/* Starts as all zeros. An exchange is a handshake, or a request and result. */
struct failover {
	int64_t lag;	     /* the shorter of the last two exchanges */
	int64_t latest;	     /* how long the last exchange took */
	int64_t handshake;   /* expected time to the first result */
	size_t refusals;     /* failures in a row other than timeouts */
	size_t misses;	     /* failures this round, from its first timeout */
	unsigned int rounds; /* rounds with a timeout since the last result */
};

/* How long to wait for a server, given their number and the request timeout. */
int64_t failover_timeout(const struct failover *, size_t servers,
    int64_t timeout);
/* Records a failed attempt or connection. "silent" means a timeout. */
void failover_failed(struct failover *, size_t servers, bool silent);
/* Call next if the failure ended a connection: that is no refusal. */
void failover_dropped(struct failover *);
/* Records a handshake's duration. "asking" is true if requests wait. */
void failover_connected(struct failover *, int64_t took, bool asking);
/* Records a request's round trip. Timed requests must not overlap. */
void failover_answered(struct failover *, int64_t took);

#endif
