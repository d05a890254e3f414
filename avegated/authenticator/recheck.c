/* Puts each controller's last accepted response to the AVE again. */
#include "avegated/authenticator/authenticator.h"

static int64_t
interval_of(const struct gate_controller *c)
{
	return c->authenticator->now.settings.recheck * SECOND;
}

static void
on_verdict(void *arg, int status, const char *error)
{
	struct gate_controller *c = arg;
	struct authenticator *a = c->authenticator;

	if (status != AVE_REFUSED) {
		a->rechecks[status == AVE_OK ? VERDICT_ACCEPTED :
					       VERDICT_UNDECIDED]++;
		return;
	}
	a->rechecks[VERDICT_REFUSED]++;
	if (ration_take(&a->refusals))
		log_warning("%s: %s is cut off from %s: the AVE no longer "
			    "accepts its response; its log says why",
		    ADDRESS_TEXT(&c->dossier.from), HOST_OF(&c->dossier),
		    SUBSYSTEM_OF(&c->dossier));
	gate_controller_close(c, "the AVE refused it at a recheck");
}

static void
on_timer(int fd, short what, void *arg)
{
	struct gate_controller *c = arg;

	timer_start(&c->timer, interval_of(c));
	if (c->recheck.link == NULL)
		errand_run(&c->authenticator->links, &c->recheck, clock_now());
}

/* Hosts come in crowds, so each begins at a random point of the interval. */
void
recheck_plan(struct gate_controller *c)
{
	if (c->dossier.voucher.proved == 0)
		return;
	evtimer_del(&c->timer);
	if (interval_of(c) > 0)
		timer_start(&c->timer,
		    interval_of(c) / 1000 * (1 + arc4random_uniform(1000)));
}

void
recheck_note(struct gate_controller *c, const struct voucher *v)
{
	struct voucher *last = &c->dossier.voucher;
	bool first = last->proved == 0;

	if (v->proved <= last->proved)
		return;
	/* After a rotation, a no to the old evidence must not count. */
	errand_cancel(&c->recheck);
	last->proved = v->proved;
	last->evidence = v->evidence;
	if (!first)
		return;
	c->recheck = (struct errand){ .names = &c->dossier.connect,
		.evidence = &last->evidence,
		.done = on_verdict,
		.owner = c };
	evtimer_set(&c->timer, on_timer, c);
	recheck_plan(c);
}
