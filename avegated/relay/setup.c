/* A relay's start, and the messages from its parent. */
#include "avegated/relay/relay.h"

static int
stage(void *arg, struct cursor *body)
{
	struct relay_settings *s = &((struct relay *)arg)->staged;

	get_copy(body, s, sizeof(*s));
	return cursor_done(body) && s->nroutes <= LISTENERS_MAX ? 0 : -1;
}

static int
on_rule(void *arg, struct message *m)
{
	struct relay *r = arg;
	struct gate_rule rule;

	get_copy(&m->body, &rule, sizeof(rule));
	rule.host[NQN_MAX] = rule.subsystem[NQN_MAX] = '\0';
	if (!cursor_done(&m->body))
		return -1;
	if (rules_add(&r->staged_rules, &rule) == -1)
		fail(&r->role.objection, "out of memory");
	return 0;
}

static void
discard(void *arg)
{
	rules_free(&((struct relay *)arg)->staged_rules);
}

static const char *
why_disallowed(const struct relay_queue *p, enum tls_mode before)
{
	const struct relay_settings *s = &p->relay->now;
	const struct queue_info *d = &p->info;

	if (d->passed &&
	    !rules_pass(&p->relay->rules, d->connect.host, d->connect.subsystem,
		&d->from))
		return "no \"pass\" line allows it any more";
	if (lacks_tls(p) && before < TLS_REQUIRED && p->stage > STAGE_READY)
		return "its listener now requires TLS";
	if (d->tls == TLS_NONE && (is_encrypted(p) || is_handshaking(p)))
		return "its listener no longer permits TLS";
	if (p->discovery && !s->discovery)
		return "discovery is turned off";
	for (size_t i = 0; i < s->nroutes; i++)
		if (address_equal(&s->routes[i].target, &p->info.target))
			return NULL;
	return "no listener forwards to its target any more";
}

static int
apply(void *arg, struct cursor *body)
{
	struct relay *r = arg;
	struct rules old = r->rules;
	const char *why;
	struct relay_queue *p;

	r->now = r->staged;
	r->rules = r->staged_rules;
	r->staged_rules = old;
	probes_configure(r);
	for (size_t at = 0; (p = conn_table_each(&r->conns, &at)) != NULL;) {
		enum tls_mode before = p->info.tls;

		for (size_t i = 0; i < r->now.nroutes; i++)
			if (address_equal(&r->now.routes[i].listener,
				&p->listener))
				p->info.tls = (uint8_t)r->now.routes[i].tls;
		if (relay_queue_has_target(p) &&
		    (why = why_disallowed(p, before)) != NULL) {
			relay_queue_log(p, &r->close_log, "closed: %s", why);
			relay_queue_end(p);
		}
	}
	return 0;
}

static int
on_link(void *arg, struct message *m)
{
	int fd = m->fd;

	m->fd = -1;
	return answers_attach(arg, fd);
}

static int
on_dialed(void *arg, struct message *m)
{
	struct relay *r = arg;
	uint64_t serial = get_u64(&m->body);
	struct relay_queue *p = conn_table_find(&r->conns, serial);
	int error = (int)get_u32(&m->body);

	if (probe_dialed(r, serial, &m->fd, error))
		return 0;
	if (!cursor_done(&m->body) || r->dialing == 0)
		return -1;
	r->dialing--;
	if (p != NULL && p->stage == STAGE_DIALING && p->target.fd == -1) {
		relay_io_dialed(p, m->fd, error);
		m->fd = -1;
	}
	admit_dial(r);
	return 0;
}

static void
on_tick(int fd, short what, void *arg)
{
	static const struct gate_counts none;
	struct relay *r = arg;

	if (r->authenticator.role != NULL &&
	    memcmp(&r->counts, &none, sizeof(none)) != 0) {
		chan_send(&r->authenticator, GATE_COUNTS, -1, &r->counts,
		    sizeof(r->counts));
		r->counts = none;
	}
	known_expire(r, clock_now() - CONNECT_DEADLINE);
	timer_start(&r->tick, SECOND);
}

static const struct route routes[] = {
	{ GATE_RULE, ROLE_STAGING, sizeof(struct gate_rule), false, on_rule },
	{ MSG_LINK, ANY_PHASE, 0, true, on_link },
	{ MSG_DIALED, ANY_PHASE, 12, true, on_dialed },
	{ MSG_UNDIALED, ANY_PHASE, 12, false, on_dialed },
};

const struct chan_role relay_parent_role = { ROUTES(routes),
	.base = &role_staging, .closed = role_closed, .fdpass = true };

void
relay_init(struct relay *r)
{
	static const struct role_ops ops = {
		.settings = stage, .apply = apply, .discard = discard
	};

	r->role.ops = &ops;
	r->role.conns = &r->conns;
	relay_io_init(r);
	known_init(r);
	if (WITH_PSK)
		host_handshakes_init(r);
	ratelimit_init(&r->host_log, "failed connections");
	ratelimit_init(&r->target_log, "troubles with targets");
	ratelimit_init(&r->close_log, "closed queues");
	evtimer_set(&r->tick, on_tick, r);
	timer_start(&r->tick, SECOND);
}
