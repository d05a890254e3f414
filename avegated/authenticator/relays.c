/*
 * Messages from the relays. One about an unknown queue has crossed our
 * GATE_CLOSE for that queue, and is dropped.
 */
#include "avegated/authenticator/authenticator.h"

/* For the parent to link the rest of the relays to a new authenticator. */
#define SWEEP_DELAY SECOND

static bool
is_name(const char *nqn)
{
	struct error err;

	return nqn_check(nqn, strnlen(nqn, NQN_SIZE), &err) == 0;
}

/* GATE_CONNECT and GATE_SERVING. */
static int
on_queue_info(void *arg, struct message *m)
{
	struct gate_relay *r = arg;
	conn_id_t conn_id = get_u64(&m->body);
	struct gate_session *s;
	struct queue_info d;

	get_copy(&m->body, &d, sizeof(d));
	if (!cursor_done(&m->body) || !is_name(d.connect.host) ||
	    !is_name(d.connect.subsystem) || r->sessions.count == SLOTS_MAX ||
	    gate_session_find(r, conn_id) != NULL)
		return -1;
	/* The relay is not to blame. It fails the queue without DNR. */
	if ((s = gate_session_new(r, conn_id, &d)) == NULL) {
		r->authenticator->counts.of[COUNT_REFUSALS + REFUSAL_FULL]++;
		if (ratelimit_take(&r->authenticator->refusals))
			log_warning("%s: closed: out of memory",
			    ADDRESS_TEXT(&d.from));
		gate_queue_close(r, conn_id, false, "out of memory");
	} else if (m->type == GATE_SERVING)
		connect_restore(s);
	else {
		s->busy = true;
		connect_asked(s);
	}
	return 0;
}

static int
on_failed(void *arg, struct message *m)
{
	struct authenticator *a = ((struct gate_relay *)arg)->authenticator;
	int cause = get_u8(&m->body);
	struct queue_info d;

	get_copy(&m->body, &d, sizeof(d));
	if (!cursor_done(&m->body) || !is_name(d.connect.host) ||
	    !is_name(d.connect.subsystem) || cause >= ATTEMPT_CAUSES ||
	    cause == ATTEMPT_ACCEPTED)
		return -1;
	attempt_note(&a->attempts, &d, cause, AT_CONNECT);
	return 0;
}

static int
on_opened(void *arg, struct message *m)
{
	struct gate_session *s = gate_session_find(arg, get_u64(&m->body));
	uint16_t id = get_u16(&m->body);
	bool no_flow_control = get_u8(&m->body) != 0;

	if (!cursor_done(&m->body) ||
	    (s != NULL && (s->busy || s->served || s->controller != NULL)))
		return -1;
	if (s != NULL) {
		s->busy = true;
		connect_opened(s, id, no_flow_control);
	}
	return 0;
}

static int
on_message(void *arg, struct message *m)
{
	struct gate_session *s = gate_session_find(arg, get_u64(&m->body));
	int flags = get_u8(&m->body);

	if (m->body.failed ||
	    (s != NULL && (s->busy || s->controller == NULL || s->info.passed)))
		return -1;
	if (s != NULL) {
		s->busy = true;
		s->flags = flags;
		buf_put(&s->message, m->body.p, m->body.left);
		work_add(s);
	}
	return 0;
}

static int
on_passed(void *arg, struct message *m)
{
	struct gate_session *s = gate_session_find(arg, get_u64(&m->body));

	if (!cursor_done(&m->body) ||
	    (s != NULL &&
		(s->busy || s->served || s->controller == NULL ||
		    !s->info.passed)))
		return -1;
	if (s != NULL)
		connect_passed(s);
	return 0;
}

static int
on_capsule(void *arg, struct message *m)
{
	struct gate_session *s = gate_session_find(arg, get_u64(&m->body));
	uint32_t capsule = get_u32(&m->body);

	if (!cursor_done(&m->body) || (s != NULL && s->controller == NULL))
		return -1;
	if (s != NULL)
		s->controller->info.auth.capsule = capsule;
	return 0;
}

static int
on_target_lost(void *arg, struct message *m)
{
	struct gate_session *s = gate_session_find(arg, get_u64(&m->body));

	if (!cursor_done(&m->body) ||
	    (s != NULL && (s->controller == NULL || s->controller->admin != s)))
		return -1;
	if (s != NULL)
		gate_controller_bar_joins(s->controller);
	return 0;
}

static int
on_gone(void *arg, struct message *m)
{
	struct gate_session *s = gate_session_find(arg, get_u64(&m->body));

	if (s != NULL)
		gate_session_free(s);
	return cursor_done(&m->body) ? 0 : -1;
}

static int
on_waiting(void *arg, struct message *m)
{
	struct gate_relay *r = arg;

	r->waiting = get_u32(&m->body);
	return cursor_done(&m->body) && r->waiting <= SLOTS_MAX ? 0 : -1;
}

static int
on_restored(void *arg, struct message *m)
{
	struct gate_relay *r = arg;

	r->restoring = false;
	timer_start(&r->authenticator->sweep, SWEEP_DELAY);
	return 0;
}

static int
on_disconnected(void *arg, struct message *m)
{
	disconnect_relay_done(arg, get_u32(&m->body));
	return cursor_done(&m->body) ? 0 : -1;
}

static int
on_counts(void *arg, struct message *m)
{
	struct authenticator *a = ((struct gate_relay *)arg)->authenticator;
	struct gate_counts more;

	get_copy(&m->body, &more, sizeof(more));
	for (size_t i = 0; i < GATE_COUNTERS; i++)
		a->counts.of[i] += more.of[i];
	return cursor_done(&m->body) ? 0 : -1;
}

static void
forget(struct gate_relay *r)
{
	struct gate_session *s;

	/* Freeing a session may free others, and move the rest. */
	while (r->sessions.count > 0)
		for (size_t at = 0;
		     (s = index_each(&r->sessions, &at)) != NULL;)
			gate_session_free(s);
	r->waiting = 0;
	on_restored(r, NULL);
	disconnect_relay_done(r, 0);
}

static void
on_end(void *arg, const char *why)
{
	struct gate_relay *r = arg;
	uint8_t number = (uint8_t)(r - r->authenticator->relays);
	struct gate_session *s;

	role_secondary_closed(&r->authenticator->role, "relay", number, why);
	if (why == NULL || !chan_own_fault(why)) {
		forget(r);
		return;
	}
	/* The relay will be linked again, so keep its controllers. */
	for (size_t at = 0; (s = index_each(&r->sessions, &at)) != NULL;)
		if (s->controller != NULL && s->controller->admin == s)
			s->controller->admin = NULL;
	forget(r);
	r->restoring = true;
}

static const struct route routes[] = {
	{ GATE_CONNECT, ANY_PHASE, 8 + sizeof(struct queue_info), false,
	    on_queue_info },
	{ GATE_FAILED, ANY_PHASE, 1 + sizeof(struct queue_info), false,
	    on_failed },
	{ GATE_OPENED, ANY_PHASE, 11, false, on_opened },
	{ GATE_MESSAGE, ANY_PHASE, 9 + PDU_DATA_MAX, false, on_message },
	{ GATE_PASSED, ANY_PHASE, 8, false, on_passed },
	{ GATE_CAPSULE, ANY_PHASE, 12, false, on_capsule },
	{ GATE_SERVING, ANY_PHASE, 8 + sizeof(struct queue_info), false,
	    on_queue_info },
	{ GATE_WAITING, ANY_PHASE, 4, false, on_waiting },
	{ GATE_RESTORED, ANY_PHASE, 0, false, on_restored },
	{ GATE_TARGET_LOST, ANY_PHASE, 8, false, on_target_lost },
	{ GATE_GONE, ANY_PHASE, 8, false, on_gone },
	{ GATE_DISCONNECTED, ANY_PHASE, 4, false, on_disconnected },
	{ GATE_COUNTS, ANY_PHASE, sizeof(struct gate_counts), false,
	    on_counts },
};

int
relay_attach(struct gate_relay *r, int fd)
{
	static const struct chan_role role = { ROUTES(routes), .closed = on_end,
		.throttle = true };

	chan_close(&r->chan);
	forget(r);
	if (chan_open(&r->chan, fd, &role, r) == -1)
		return -1;
	r->restoring = true;
	return 0;
}

static const char *
orphaned(struct gate_controller *c)
{
	return c->admin == NULL ? "its admin queue has ended" : NULL;
}

/* An admin queue may have ended while there was no authenticator. */
static void
on_sweep(int fd, short what, void *arg)
{
	struct authenticator *a = arg;

	for (size_t i = 0; i < PREFORK_MAX; i++)
		if (a->relays[i].restoring)
			return;
	gate_controllers_review(a, orphaned);
}

void
relays_init(struct authenticator *a)
{
	for (size_t i = 0; i < PREFORK_MAX; i++)
		a->relays[i].authenticator = a;
	evtimer_set(&a->sweep, on_sweep, a);
}
