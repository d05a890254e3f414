/* The targets' health, as a relay's probes show it. */
#include "avegated/authenticator/authenticator.h"

static void
on_tick(int fd, short what, void *arg)
{
	struct authenticator *a = arg;
	struct gate_relay *r = a->relays;

	while (r < a->relays + PREFORK_MAX && r->chan.role == NULL)
		r++;
	if (r < a->relays + PREFORK_MAX)
		chan_send(&r->chan, GATE_PROBE, -1, NULL, 0);
	timer_start(&a->targets.tick,
	    a->targets.states.count > 0 ? PROBE_INTERVAL : SECOND / 10);
}

static void
log_change(const struct target_states *old, const struct target_state *s)
{
	bool was_down = false;

	for (size_t i = 0; i < old->count; i++)
		if (address_equal(&old->list[i].target, &s->target))
			was_down = old->list[i].error != 0;
	if (s->error != 0 && !was_down)
		log_warning("the target at %s is down: %s",
		    ADDRESS_TEXT(&s->target), strerror(s->error));
	else if (s->known && s->error == 0 && was_down)
		log_info("the target at %s is up again",
		    ADDRESS_TEXT(&s->target));
}

int
targets_on_states(void *arg, struct message *m)
{
	struct authenticator *a = ((struct gate_relay *)arg)->authenticator;
	struct target_states states;

	get_copy(&m->body, &states, sizeof(states));
	if (!cursor_done(&m->body) || states.count > LISTENERS_MAX)
		return -1;
	for (size_t i = 0; i < states.count; i++) {
		if (states.list[i].target.family != ADDRESS_IPV4 &&
		    states.list[i].target.family != ADDRESS_IPV6)
			return -1;
		log_change(&a->targets.states, &states.list[i]);
	}
	a->targets.states = states;
	return 0;
}

void
targets_show(const struct authenticator *a, struct ctl_request *ctl)
{
	for (size_t i = 0; i < a->targets.states.count; i++) {
		const struct target_state *s = &a->targets.states.list[i];

		field_text(&ctl->fields, "target", ADDRESS_TEXT(&s->target));
		field_text(&ctl->fields, "state",
		    !s->known	      ? "unknown" :
			s->error == 0 ? "up" :
					"down");
		field_text(&ctl->fields, "error",
		    s->error != 0 ? strerror(s->error) : NULL);
		ctl_record(ctl);
	}
}

void
targets_measure(struct ctl_request *ctl, const struct metric *m)
{
	const struct target_states *all =
	    &((const struct authenticator *)ctl->role)->targets.states;

	for (size_t i = 0; i < all->count; i++)
		if (all->list[i].known)
			ctl_count(ctl, m, ADDRESS_TEXT(&all->list[i].target),
			    all->list[i].error == 0);
}

void
targets_init(struct authenticator *a)
{
	evtimer_set(&a->targets.tick, on_tick, a);
	timer_start(&a->targets.tick, 0);
}
