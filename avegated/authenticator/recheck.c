/*
 * Puts each queue's last accepted response to the AVE again. The queues of one
 * controller may have proved different secrets, so none stands for another.
 */
#include "avegated/authenticator/authenticator.h"

/* After a recheck that got no verdict. */
#define RETRY (500 * MILLISECOND)
/* Every link hears of a change, so a round waits a little for the others. */
#define ROUND_DELAY (10 * MILLISECOND)
#define ROUND_INTERVAL (250 * MILLISECOND)

static int64_t
interval_of(const struct gate_session *s)
{
	return s->relay->authenticator->now.settings.recheck * SECOND;
}

/* True if a Notice has come since the evidence was last put to the AVE. */
static bool
is_outdated(const struct gate_session *s)
{
	const struct authenticator *a = s->relay->authenticator;

	return s->recheck.due != 0 && s->recheck.round != a->rounds.count &&
	    !links_lack_delegation(&a->links, s->info.connect.subsystem);
}

static void
cut_off(struct gate_session *s)
{
	struct authenticator *a = s->relay->authenticator;
	const char *why;
	int cause = verdict_cause(AVE_REFUSED, &s->recheck.query.answer, &why);

	a->rechecks[VERDICT_REFUSED]++;
	attempt_note(&a->attempts, &s->info,
	    s->info.auth.evidence.is_binder ? tls_cause(cause) : cause,
	    AT_RECHECK);
	generated_end(&a->generated,
	    generated_by_id(&a->generated, s->info.auth.key));
	if (ratelimit_take(&a->refusals))
		log_warning("%s: %s is cut off from queue %u of %s: "
			    "the AVE no longer accepts its response; %s",
		    ADDRESS_TEXT(&s->info.from), HOST_OF(&s->info),
		    s->info.connect.queue, SUBSYSTEM_OF(&s->info),
		    s->recheck.query.answer.cause != AVE_CAUSE_UNTOLD ?
			why :
			"its log says why");
	gate_session_close(s, "the AVE refused it at a recheck");
}

static void
on_verdict(void *arg, int status, const char *error)
{
	struct gate_session *s = arg;
	struct authenticator *a = s->relay->authenticator;
	struct recheck *r = &s->recheck;

	if (status == AVE_OK) {
		a->rechecks[VERDICT_ACCEPTED]++;
		timer_start(&r->timer,
		    is_outdated(s) ? 0 : r->due - clock_now());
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
	} else
		cut_off(s);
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
	r->query.urgent = is_outdated(s);
	r->round = s->relay->authenticator->rounds.count;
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
		.recheck = true,
		.extra.flags = recheck_flags(&s->info.auth.evidence) };
	if (r->due == 0)
		recheck_plan(s);
	r->round = s->round;
	if (is_outdated(s))
		timer_start(&r->timer, 0);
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

static void
on_round(int fd, short what, void *arg)
{
	struct authenticator *a = arg;
	const struct gate_controller *c;
	struct gate_session *s;

	a->rounds.count++;
	a->rounds.last = clock_now();
	a->rounds.due = false;
	/* A recheck that is under way is repeated when it ends. */
	for (size_t at = 0; (c = index_each(&a->controllers, &at)) != NULL;)
		LIST_FOREACH(s, &c->sessions, sibling)
			if (s->recheck.query.list == NULL && is_outdated(s))
				timer_start(&s->recheck.timer, 0);
}

static void
on_change(void *arg)
{
	struct authenticator *a = arg;

	if (!a->rounds.due)
		timer_start(&a->rounds.timer,
		    MAXIMUM(ROUND_DELAY,
			a->rounds.last + ROUND_INTERVAL - clock_now()));
	a->rounds.due = true;
}

static void
keep_links(void *arg)
{
	struct authenticator *a = arg;
	const struct gate_controller *c;

	for (size_t at = 0; a->now.settings.recheck > 0 &&
	     (c = index_each(&a->controllers, &at)) != NULL;)
		if (c->proved)
			links_keep(&a->links, c->info.connect.subsystem);
}

void
rechecks_init(struct authenticator *a)
{
	/* A restored queue has round 0, and so is rechecked at once. */
	a->rounds.count = 1;
	evtimer_set(&a->rounds.timer, on_round, a);
	a->links.owner = (struct links_owner){ a, on_change, keep_links };
}
