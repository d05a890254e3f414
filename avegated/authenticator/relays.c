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

static bool
take_info(struct message *m, struct queue_info *d)
{
	get_copy(&m->body, d, sizeof(*d));
	return !m->body.failed && is_name(d->connect.host) &&
	    is_name(d->connect.subsystem) && d->auth.protection < PROTECTIONS;
}

static bool
take_identity(struct host_identity *id)
{
	id->digest[DIGEST_TEXT_MAX] = '\0';
	return is_name(id->host) && is_name(id->subsystem) &&
	    id->version <= 1 &&
	    (id->suite == HASH_SHA256 || id->suite == HASH_SHA384);
}

/* Returns NULL if memory has run out, for which the relay is not to blame. */
static struct gate_session *
new_session(struct gate_relay *r, conn_id_t conn_id, const struct queue_info *d)
{
	struct gate_session *s = gate_session_new(r, conn_id, d);

	if (s != NULL)
		return s;
	r->authenticator->counts.of[COUNT_REFUSALS + REFUSAL_FULL]++;
	if (ratelimit_take(&r->authenticator->refusals))
		log_warning("%s: closed: out of memory",
		    ADDRESS_TEXT(&d->from));
	gate_queue_close(r, conn_id, false, "out of memory");
	return NULL;
}

static bool
is_free(const struct gate_relay *r, conn_id_t conn_id)
{
	return r->sessions.count < SLOTS_MAX &&
	    gate_session_find(r, conn_id) == NULL;
}

static int
on_hello(void *arg, struct message *m)
{
	conn_id_t conn_id = get_u64(&m->body);
	struct host_identity id;
	struct gate_session *s;
	struct queue_info d;

	if (!take_info(m, &d) || !is_free(arg, conn_id))
		return -1;
	get_copy(&m->body, &id, sizeof(id));
	if (!cursor_done(&m->body) || !take_identity(&id) ||
	    d.auth.evidence.hash != id.suite ||
	    strcmp(id.host, d.connect.host) != 0 ||
	    strcmp(id.subsystem, d.connect.subsystem) != 0)
		return -1;
	d.auth = (struct auth_state){ .evidence = d.auth.evidence,
		.protection = id.generated ? PROTECTION_GENERATED :
					     PROTECTION_CONFIGURED };
	if ((s = new_session(arg, conn_id, &d)) != NULL) {
		s->busy = true;
		hello_asked(s, &id);
	}
	return 0;
}

/* Only this process's own record of a handshake makes a queue encrypted. */
static int
on_connect(void *arg, struct message *m)
{
	conn_id_t conn_id = get_u64(&m->body);
	struct gate_session *s = gate_session_find(arg, conn_id);
	struct queue_info d;

	if (!take_info(m, &d) || !cursor_done(&m->body))
		return -1;
	if (s != NULL) {
		if (!s->awaits_connect || d.passed ||
		    strcmp(d.connect.host, s->info.connect.host) != 0 ||
		    strcmp(d.connect.subsystem, s->info.connect.subsystem) != 0)
			return -1;
		d.auth = s->info.auth;
		s->info = d;
		s->awaits_connect = false;
	} else if (d.auth.protection != PROTECTION_NONE ||
	    !is_free(arg, conn_id))
		return -1;
	else {
		d.auth = (struct auth_state){ 0 };
		if ((s = new_session(arg, conn_id, &d)) == NULL)
			return 0;
	}
	s->busy = true;
	connect_asked(s);
	return 0;
}

static int
on_serving(void *arg, struct message *m)
{
	conn_id_t conn_id = get_u64(&m->body);
	struct gate_session *s;
	struct queue_info d;

	if (!take_info(m, &d) || !cursor_done(&m->body) ||
	    !is_free(arg, conn_id))
		return -1;
	if ((s = new_session(arg, conn_id, &d)) != NULL)
		connect_restore(s);
	return 0;
}

/* The key is of no use until the AVE has accepted its evidence again. */
static int
on_generated(void *arg, struct message *m)
{
	struct gate_relay *r = arg;
	struct generated_key k;
	bool sound;

	get_copy(&m->body, &k, sizeof(k));
	if ((sound = cursor_done(&m->body) && r->restoring &&
		    take_identity(&k.identity) && k.id != 0 &&
		    k.evidence.hash == k.identity.suite &&
		    !k.evidence.is_binder &&
		    k.evidence.concatenation != CONCAT_NONE &&
		    k.evidence.group < FFDHE_GROUPS))
		generated_add(&r->authenticator->generated, &k, &r->chan);
	explicit_bzero(&k, sizeof(k));
	return sound ? 0 : -1;
}

static int
on_failed(void *arg, struct message *m)
{
	struct authenticator *a = ((struct gate_relay *)arg)->authenticator;
	int cause = get_u8(&m->body);
	struct queue_info d;

	if (!take_info(m, &d) || !cursor_done(&m->body) ||
	    cause >= ATTEMPT_CAUSES || cause == ATTEMPT_ACCEPTED)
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
	    (s != NULL &&
		(s->busy || s->served || s->awaits_connect ||
		    s->controller != NULL)))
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
	{ GATE_HELLO, ANY_PHASE,
	    8 + sizeof(struct queue_info) + sizeof(struct host_identity), false,
	    on_hello },
	{ GATE_GENERATED, ANY_PHASE, sizeof(struct generated_key), false,
	    on_generated },
	{ GATE_CONNECT, ANY_PHASE, 8 + sizeof(struct queue_info), false,
	    on_connect },
	{ GATE_FAILED, ANY_PHASE, 1 + sizeof(struct queue_info), false,
	    on_failed },
	{ GATE_OPENED, ANY_PHASE, 11, false, on_opened },
	{ GATE_MESSAGE, ANY_PHASE, 9 + PDU_DATA_MAX, false, on_message },
	{ GATE_PASSED, ANY_PHASE, 8, false, on_passed },
	{ GATE_CAPSULE, ANY_PHASE, 12, false, on_capsule },
	{ GATE_SERVING, ANY_PHASE, 8 + sizeof(struct queue_info), false,
	    on_serving },
	{ GATE_WAITING, ANY_PHASE, 4, false, on_waiting },
	{ GATE_TARGETS, ANY_PHASE, sizeof(struct target_states), false,
	    targets_on_states },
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
	generated_send(&r->authenticator->generated, &r->chan);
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
