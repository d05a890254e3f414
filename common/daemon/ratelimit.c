#include <inttypes.h>

#include "common/daemon/ratelimit.h"
#include "common/util/log.h"

#define PERIOD_SECONDS 5
#define LINES_PER_PERIOD 100

static void
end_period(int fd, short what, void *arg)
{
	struct ratelimit *r = arg;

	if (r->dropped > 0)
		log_warning("%" PRIu64 " more %s in %d s were not logged",
		    r->dropped, r->topic, PERIOD_SECONDS);
	r->used = 0;
	r->dropped = 0;
}

void
ratelimit_init(struct ratelimit *r, const char *topic)
{
	*r =
	    (struct ratelimit){ .topic = topic, .allowance = LINES_PER_PERIOD };
	evtimer_set(&r->timer, end_period, r);
}

bool
ratelimit_take(struct ratelimit *r)
{
	if (r->used == r->allowance) {
		r->dropped++;
		return false;
	}
	if (r->used++ == 0)
		timer_start(&r->timer, PERIOD_SECONDS * SECOND);
	return true;
}
