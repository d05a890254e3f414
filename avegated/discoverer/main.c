/*
 * avegated-discoverer: keeps a connection to each discovery controller that an
 * "ave" statement names, and reads page 72h whenever that changes. It has no
 * key. An exchange blocks, but briefly, and the parent is heard between any
 * two.
 */
#include "common/ave/avelog.h"
#include "common/daemon/lookup.h"
#include "common/daemon/role.h"
#include "host/avepage.h"
#include "host/bringup.h"

#define EXCHANGE_TIME (3 * SECOND)
#define RETRY (2 * SECOND)
#define KEEP_ALIVE (10 * SECOND)
/* A controller that announces changes without end gets no more than this. */
#define PAUSE (100 * MILLISECOND)

struct controller {
	struct discoverer *discoverer;
	struct lookup lookup;
	struct host host;
	struct error err;
	struct watch watch;
	struct event timer;
	uint64_t dial; /* the serial of its MSG_DIAL, or 0 */
	bool connected, announces;
	bool failing; /* that has been logged */
};

struct discoverer {
	struct role role;
	struct lookups staged;
	struct controller controllers[LOOKUPS_MAX];
	uint64_t dials;
	int64_t exchanged; /* when the last exchange ended */
};

static loop_callback on_ready;

static void
disconnect(struct controller *c)
{
	watch_stop(&c->watch);
	evtimer_del(&c->timer);
	if (c->host.fd != -1)
		close(c->host.fd);
	buf_free(&c->host.in);
	c->host = (struct host){ .fd = -1,
		.subsystem = NQN_DISCOVERY,
		.err = &c->err,
		.keep_alive = 3 * KEEP_ALIVE / MILLISECOND };
	c->connected = false;
	c->dial = 0;
}

static void
note_failure(struct controller *c)
{
	if (!c->failing)
		log_warning("discovery controller %s: %s; any AVEs that it "
			    "listed before stay in use",
		    ADDRESS_TEXT(&c->lookup.controller), c->err.text);
	c->failing = true;
}

static void
retry(struct controller *c)
{
	note_failure(c);
	disconnect(c);
	timer_start(&c->timer, RETRY);
}

static void
report(struct controller *c, struct avelog *log)
{
	struct found found = { 0 };
	struct avelog_entry e;

	while (avelog_next(log, &e)) {
		for (size_t i = 0;
		     i < e.count && strcmp(e.nqn, c->lookup.nqn) == 0; i++) {
			/* A page has no interface for a link-local address. */
			e.addresses[i].scope = c->lookup.within.base.scope;
			found_add(&found, &c->lookup, &e.addresses[i]);
		}
	}
	role_found(&c->discoverer->role, &c->lookup, &found);
	if (found.count == 0) {
		fail(&c->err, "it lists no AVE of that NQN within the network");
		note_failure(c);
	} else
		c->failing = false;
}

static int
read_page(struct controller *c)
{
	struct buf page = { 0 };
	struct avelog log;
	int result = host_read_aves(&c->host, &page);

	if (result == 0 &&
	    (result = avelog_open(&log, page.data, page.len, &c->err)) == 0)
		report(c, &log);
	buf_free(&page);
	return result;
}

/* A Keep Alive also takes in the completion that announces a change. */
static int
exchange(struct controller *c)
{
	const struct host_command keep_alive = { .name = "Keep Alive",
		.opcode = OP_KEEP_ALIVE };
	struct host *h = &c->host;

	h->deadline = clock_now() + EXCHANGE_TIME;
	if (!c->connected) {
		host_make_up_nqn(h);
		if (host_begin(h) == -1)
			return -1;
		c->connected = true;
		c->announces = host_enable_events(h, EVENT_AVES) == 0;
	} else if (host_execute(h, &keep_alive) == -1)
		return -1;
	if (h->awaits_event)
		return 0;
	return c->announces && host_request_event(h) == -1 ? -1 : read_page(c);
}

static void
on_timer(int fd, short what, void *arg)
{
	struct controller *c = arg;
	struct discoverer *d = c->discoverer;
	int result;

	watch_stop(&c->watch);
	if (c->host.fd == -1) {
		role_dial(&d->role, c->dial = ++d->dials,
		    &c->lookup.controller);
		return;
	}
	if (clock_now() - d->exchanged < PAUSE / 2) {
		timer_start(&c->timer, PAUSE);
		return;
	}
	result = exchange(c);
	d->exchanged = clock_now();
	if (result == -1)
		retry(c);
	else if (c->host.in.len > c->host.taken ||
	    (c->announces && !c->host.awaits_event))
		timer_start(&c->timer, PAUSE);
	else {
		watch_set(&c->watch, c->host.fd, EV_READ, on_ready, c);
		timer_start(&c->timer, KEEP_ALIVE);
	}
	role_progress();
}

static void
on_ready(int fd, short what, void *arg)
{
	struct controller *c = arg;

	watch_stop(&c->watch);
	timer_start(&c->timer, c->connected ? PAUSE : 0);
}

static void
on_timeout(int fd, short what, void *arg)
{
	struct controller *c = arg;

	if (c->host.fd != -1 && !c->connected && c->watch.events != 0) {
		fail(&c->err, "no answer in time");
		retry(c);
	} else
		on_timer(fd, what, c);
}

static int
on_dialed(void *arg, struct message *m)
{
	struct discoverer *d = arg;
	uint64_t dial = get_u64(&m->body);
	int error = (int)get_u32(&m->body);

	for (struct controller *c = d->controllers;
	     c < d->controllers + LOOKUPS_MAX; c++) {
		if (c->dial != dial || dial == 0)
			continue;
		c->dial = 0;
		if ((c->host.fd = m->fd) == -1) {
			fail(&c->err, "%s", strerror(error));
			retry(c);
		} else {
			watch_set(&c->watch, c->host.fd, EV_WRITE, on_ready, c);
			timer_start(&c->timer, EXCHANGE_TIME);
		}
		m->fd = -1;
	}
	return cursor_done(&m->body) ? 0 : -1;
}

static int
stage(void *arg, struct cursor *body)
{
	return lookups_take(&((struct discoverer *)arg)->staged, body);
}

static int
apply(void *arg, struct cursor *body)
{
	struct discoverer *d = arg;

	for (size_t i = 0; i < LOOKUPS_MAX; i++) {
		struct controller *c = &d->controllers[i];

		disconnect(c);
		c->lookup = d->staged.list[i];
		c->failing = false;
		if (i < d->staged.count && !lookup_is_name(&c->lookup))
			timer_start(&c->timer, 0);
	}
	return 0;
}

int
main(int argc, char **argv)
{
	static const struct route routes[] = {
		{ MSG_DIALED, ANY_PHASE, 12, true, on_dialed },
		{ MSG_UNDIALED, ANY_PHASE, 12, false, on_dialed },
	};
	static const struct chan_role parent = { ROUTES(routes),
		.base = &role_staging, .closed = role_closed, .fdpass = true };
	static const struct role_ops ops = { .settings = stage,
		.apply = apply };
	static struct discoverer d = { .role.ops = &ops };

	role_begin(argc, argv, &d.role, &parent);
	for (struct controller *c = d.controllers;
	     c < d.controllers + LOOKUPS_MAX; c++) {
		c->discoverer = &d;
		c->host.fd = -1;
		evtimer_set(&c->timer, on_timeout, c);
	}
	role_confine(SANDBOX_DISCOVERER);
	role_serve(&d.role);
	return 1;
}
