#include "libave/failover.h"

/* The time to fail over past all servers but one, and the least for each. */
#define FAILOVER_TIME (300 * MILLISECOND)
#define TIMEOUT_MIN (50 * MILLISECOND)
/* The least timeout once all other servers have failed without timing out. */
#define ALONE_TIME SECOND
#define ROUNDS_MAX 16

int64_t
failover_timeout(const struct failover *p, size_t servers, int64_t timeout)
{
	int64_t span;

	if (servers <= 1)
		return timeout;
	span = MAXIMUM(FAILOVER_TIME / (int64_t)(servers - 1), TIMEOUT_MIN);
	span = MAXIMUM(span, 2 * p->lag) << p->rounds;
	if (p->refusals >= servers - 1)
		span = MAXIMUM(span, ALONE_TIME);
	return MINIMUM(MAXIMUM(span, 2 * p->handshake), timeout / 3);
}

void
failover_failed(struct failover *p, size_t servers, bool silent)
{
	p->handshake = 0;
	p->refusals = silent ? 0 : p->refusals + 1;
	if ((silent || p->misses > 0) && ++p->misses >= servers) {
		p->misses = 0;
		p->rounds += p->rounds < ROUNDS_MAX;
	}
}

void
failover_dropped(struct failover *p)
{
	p->refusals = 0;
}

void
failover_connected(struct failover *p, int64_t took, bool asking)
{
	p->refusals = 0;
	p->handshake = asking ? took : 0;
	/* A quick handshake does not show that results will be quick. */
	p->latest = MAXIMUM(p->latest, took);
	/* With no requests, no result will show that the outage is over. */
	if (!asking)
		p->misses = p->rounds = 0;
}

/* One slow exchange may be the end of an outage; two are a slow server. */
void
failover_answered(struct failover *p, int64_t took)
{
	*p = (struct failover){ .lag = MINIMUM(p->latest, took),
		.latest = took };
}
