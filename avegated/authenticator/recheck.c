/*
 * Puts each queue's last accepted response to the AVE again. The queues of one
 * controller may have proved different secrets, so none stands for another.
 */
#include "avegated/authenticator/authenticator.h"

/* After a recheck that got no verdict. */
#define RETRY (500 * MILLISECOND)

static int64_t
interval_of(const struct gate_session *s)
{
	return s->relay->authenticator->now.settings.recheck * SECOND;
}

static void
on_verdict(void *arg, int status, const char *error)
{
	struct gate_session *s = arg;
	struct authenticator *a = s->relay->authenticator;
	struct recheck *r = &s->recheck;

	if (status == AVE_OK) {
		a->rechecks[VERDICT_ACCEPTED]++;
		timer_start(&r->timer, r->due - clock_now());
	} else if (status != AVE_REFUSED) {
		a->rechecks[VERDICT_UNDECIDED] += !r->retry;
		if (!r->retry && a->role.verbose &&
		    ratelimit_take(&a->successes))
			log_info("%s: %s: no verdict at the recheck of queue "
				 "%u of %s: %s",
			    ADDRESS_TEXT(&s->info.from), HOST_OF(&s->info),
			    s->info.connect.queue, SUBSYSTEM_OF(&s->info),
			    error);
		timer_start(&r->timer, RETRY);
	} else {
		a->rechecks[VERDICT_REFUSED]++;
		if (ratelimit_take(&a->refusals))
			log_warning("%s: %s is cut off from queue %u of %s: "
				    "the AVE no longer accepts its response; "
				    "its log says why",
			    ADDRESS_TEXT(&s->info.from), HOST_OF(&s->info),
			    s->info.connect.queue, SUBSYSTEM_OF(&s->info));
		gate_session_close(s, "the AVE refused it at a recheck");
	}
}

static void
on_timer(int fd, short what, void *arg)
{
	struct gate_session *s = arg;
	struct recheck *r = &s->recheck;
	int64_t now = clock_now();

	/* The loop's clock may run a little ahead of ours. */
	if (!(r->retry = now + RETRY / 4 < r->due))
		r->due = now + interval_of(s);
	ave_query_run(&s->relay->authenticator->links, &r->query);
}

void
recheck_start(struct gate_session *s)
{
	struct recheck *r = &s->recheck;

	if (s->info.auth.proved == 0)
		return;
	/* After a rotation, a refusal of the old evidence must not count. */
	if (r->query.list != NULL)
		timer_start(&r->timer, RETRY);
	ave_query_cancel(&r->query);
	r->query = (struct ave_query){ .names = &s->info.connect,
		.evidence = &s->info.auth.evidence,
		.done = on_verdict,
		.owner = s,
		.recheck = true };
	if (r->due == 0)
		recheck_plan(s);
}

/* Hosts connect in bursts, so the first recheck comes at a random time. */
void
recheck_plan(struct gate_session *s)
{
	struct recheck *r = &s->recheck;
	int64_t delay = interval_of(s) / 1000 * (1 + arc4random_uniform(1000));

	ave_query_cancel(&r->query);
	if (r->due != 0)
		evtimer_del(&r->timer);
	r->due = 0;
	if (delay == 0 || s->info.auth.proved == 0)
		return;
	r->due = clock_now() + delay;
	evtimer_set(&r->timer, on_timer, s);
	timer_start(&r->timer, delay);
}
