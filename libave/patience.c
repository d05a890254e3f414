#include "libave/patience.h"

/* For all the servers but one to be passed over, and for each at least. */
#define FAILOVER_TIME (300 * MILLISECOND)
#define PATIENCE_LEAST (50 * MILLISECOND)
/* For the handshake of a server whose fellows have all just failed outright. */
#define ALONE_TIME SECOND
#define ROUNDS_MAX 16

int64_t
patience_span(const struct patience *p, size_t servers, int64_t timeout)
{
	int64_t span;

	if (servers <= 1)
		return timeout;
	span = MAXIMUM(FAILOVER_TIME / (int64_t)(servers - 1), PATIENCE_LEAST);
	span = MAXIMUM(span, 2 * p->lag) << p->rounds;
	if (p->refusals >= servers - 1)
		span = MAXIMUM(span, ALONE_TIME);
	return MINIMUM(MAXIMUM(span, 2 * p->handshake), timeout / 3);
}

void
patience_failed(struct patience *p, size_t servers, bool silent)
{
	p->handshake = 0;
	p->refusals = silent ? 0 : p->refusals + 1;
	if ((silent || p->misses > 0) && ++p->misses >= servers) {
		p->misses = 0;
		p->rounds += p->rounds < ROUNDS_MAX;
	}
}

void
patience_dropped(struct patience *p)
{
	p->refusals = 0;
}

void
patience_connected(struct patience *p, int64_t took, bool asking)
{
	p->refusals = 0;
	p->handshake = asking ? took : 0;
	/* A quick handshake does not show that results will be quick. */
	p->latest = MAXIMUM(p->latest, took);
	/* With nothing to ask, no result will tell that an outage is over. */
	if (!asking)
		p->misses = p->rounds = 0;
}

/* One slow exchange may be the end of an outage; two are a slow server. */
void
patience_answered(struct patience *p, int64_t took)
{
	*p = (struct patience){ .lag = MINIMUM(p->latest, took),
		.latest = took };
}
