/* "avectl disconnect". It returns once every relay has closed its share. */
#include "avegated/authenticator/authenticator.h"

struct disconnection {
	TAILQ_ENTRY(disconnection) entry;
	struct call *call;
	uint64_t closed;
	bool begun;
};

static void
begin(struct authenticator *a, struct disconnection *d)
{
	struct buf b = { 0 };

	d->begun = true;
	for (struct gate_relay *r = a->relays; r < a->relays + PREFORK_MAX;
	     r++) {
		if (r->chan.role == NULL)
			continue;
		r->disconnecting = true;
		buf_str(&b, d->call->command.nqn);
		chan_send_buf(&r->chan, GATE_DISCONNECT, -1, &b);
	}
}

static void
report(struct call *call, uint64_t closed)
{
	const char *nqn = call->command.nqn;

	log_info("uid %lld disconnected %s, which had %llu queues",
	    (long long)call->uid, NQN_QUOTE(nqn, strlen(nqn)),
	    (unsigned long long)closed);
	if (closed == 0)
		call_warn(call, "%s had no queue here", nqn);
	field_text(&call->fields, "nqn", nqn);
	field_count(&call->fields, "closed", closed);
	call_record(call);
	call_finish(call);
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
		report(done.call, done.closed);
	}
}

int
disconnect_command(struct call *call)
{
	struct authenticator *a = (struct authenticator *)call->role;
	const char *nqn = call->command.nqn;
	struct disconnection *d;

	if (nqn_check(nqn, strlen(nqn), &call->err) == -1)
		return -1;
	if ((d = calloc(1, sizeof(*d))) == NULL)
		return fail(&call->err, "out of memory");
	d->call = call;
	TAILQ_INSERT_TAIL(&a->disconnections, d, entry);
	advance(a);
	return CALL_LATER;
}

void
disconnect_heard(struct gate_relay *r, uint32_t closed)
{
	if (!r->disconnecting)
		return;
	r->disconnecting = false;
	TAILQ_FIRST(&r->authenticator->disconnections)->closed += closed;
	advance(r->authenticator);
}
