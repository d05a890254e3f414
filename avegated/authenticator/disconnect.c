/* "avectl disconnect". It returns once every relay has closed its share. */
#include "avegated/authenticator/authenticator.h"

struct disconnection {
	TAILQ_ENTRY(disconnection) entry;
	struct ctl_request *ctl;
	uint64_t closed;
	bool begun;
};

static void
begin(struct authenticator *a, struct disconnection *d)
{
	struct buf b = { 0 };

	d->begun = true;
	generated_end_host(&a->generated, d->ctl->command.nqn);
	for (struct gate_relay *r = a->relays; r < a->relays + PREFORK_MAX;
	     r++) {
		if (r->chan.role == NULL)
			continue;
		r->disconnecting = true;
		buf_str(&b, d->ctl->command.nqn);
		chan_send_buf(&r->chan, GATE_DISCONNECT, -1, &b);
	}
}

static void
report(struct ctl_request *ctl, uint64_t closed)
{
	const char *nqn = ctl->command.nqn;

	log_info("uid %lld disconnected %s, which had %llu queues",
	    (long long)ctl->uid, NQN_QUOTE(nqn, strlen(nqn)),
	    (unsigned long long)closed);
	if (closed == 0)
		ctl_warn(ctl, "%s had no queue here", nqn);
	field_text(&ctl->fields, "nqn", nqn);
	field_count(&ctl->fields, "closed", closed);
	ctl_record(ctl);
	ctl_finish(ctl);
}

static void
advance(struct authenticator *a)
{
	struct disconnection *d, done;

	while ((d = TAILQ_FIRST(&a->disconnections)) != NULL) {
		if (!d->begun)
			begin(a, d);
		for (size_t i = 0; i < PREFORK_MAX; i++)
			if (a->relays[i].disconnecting)
				return;
		done = *d;
		TAILQ_REMOVE(&a->disconnections, d, entry);
		free(d);
		report(done.ctl, done.closed);
	}
}

int
disconnect_command(struct ctl_request *ctl)
{
	struct authenticator *a = (struct authenticator *)ctl->role;
	const char *nqn = ctl->command.nqn;
	struct disconnection *d;

	if (nqn_check(nqn, strlen(nqn), &ctl->err) == -1)
		return -1;
	if ((d = calloc(1, sizeof(*d))) == NULL)
		return fail(&ctl->err, "out of memory");
	d->ctl = ctl;
	TAILQ_INSERT_TAIL(&a->disconnections, d, entry);
	advance(a);
	return CTL_LATER;
}

void
disconnect_relay_done(struct gate_relay *r, uint32_t closed)
{
	if (!r->disconnecting)
		return;
	r->disconnecting = false;
	TAILQ_FIRST(&r->authenticator->disconnections)->closed += closed;
	advance(r->authenticator);
}
