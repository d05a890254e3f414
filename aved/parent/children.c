/* What the parent says to its children, and hears from them. */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>

#include "aved/parent/parent.h"
#include "common/daemon/control.h"

static struct parent *
parent_of(const struct member *m)
{
	return (struct parent *)m->child.daemon;
}

static bool
serving(const struct member *m)
{
	return m->child.pid != 0 && m->child.chan.phase == CHILD_SERVING;
}

static void
send_copy(struct member *m, uint32_t type, int fd, const void *data, size_t len)
{
	if ((fd = fcntl(fd, F_DUPFD_CLOEXEC, 0)) == -1)
		chan_break(&m->child.chan, "out of descriptors");
	else
		chan_send(&m->child.chan, type, fd, data, len);
}

static void
send_settings(struct member *m, const struct config *c)
{
	struct settings s = c->settings;

	s.verbose = m->child.daemon->verbose;
	s.capacity = m->child.daemon->capacity;
	s.running = m->child.daemon->ready;
	chan_send(&m->child.chan, MSG_SETTINGS, -1, &s, sizeof(s));
}

int
frontend_stage(struct member *m, const struct config *c, struct error *err)
{
	bool files = m->certificate && config_listens(c, true);
	int fd;

	send_settings(m, c);
	for (size_t i = 0; files && i < TLS_FILES; i++) {
		if ((fd = tls_file_open(c, i, err)) == -1)
			return -1;
		chan_send(&m->child.chan, MSG_FILE, fd, NULL, 0);
	}
	for (size_t i = 0; i < c->listeners.count; i++)
		if (c->listeners.list[i].certificate == m->certificate)
			send_copy(m, MSG_LISTENER, c->listeners.list[i].fd,
			    NULL, 0);
	chan_send(&m->child.chan, MSG_CHECK, -1, NULL, 0);
	m->checks++;
	return 0;
}

void
member_apply(struct member *m)
{
	struct parent *p = parent_of(m);
	const struct config *c = p->config;

	if (m == &p->verifier) {
		capacity_update(&p->daemon.capacity, &p->daemon.limits,
		    c->settings.max_connections,
		    (config_listens(c, false) ? c->prefork : 0) +
			config_listens(c, true));
		send_settings(m, c);
	}
	chan_send(&m->child.chan, MSG_APPLY, -1, NULL, 0);
	m->applies++;
}

static void
add_item(struct buf *roster, struct buf *record)
{
	roster->failed |= record->failed;
	buf_u16(roster, record->len);
	buf_put(roster, record->data, record->len);
	buf_free(record);
}

static void
add_process(struct buf *roster, const char *role, pid_t pid,
    const struct account *user, const char *sandbox)
{
	struct buf r = { 0 };

	field_text(&r, "role", role);
	field_count(&r, "pid", pid);
	field_text(&r, "user", user->name);
	field_text(&r, "sandbox", sandbox);
	add_item(roster, &r);
}

static void
add_member(struct buf *roster, const struct member *m)
{
	if (serving(m))
		add_process(roster, m->child.program + strlen("aved-"),
		    m->child.pid, &m->child.account, m->child.sandbox);
}

void
children_report(struct parent *p)
{
	const struct listeners *set = &p->config->listeners;
	const struct account root = { "root", 0, 0 };
	struct buf roster = { 0 }, r = { 0 };

	buf_put(&roster, &p->daemon.troubles, sizeof(p->daemon.troubles));
	add_process(&roster, "parent", getpid(),
	    geteuid() == 0 ? &root : &p->verifier.child.account, NULL);
	add_member(&roster, &p->verifier);
	for (size_t i = 0; i < FRONTENDS_MAX; i++)
		add_member(&roster, &p->frontends[i]);
	buf_u16(&roster, 0);
	for (const struct listener *l = set->list; l < set->list + set->count;
	     l++) {
		field_text(&r, "address", ADDRESS_HOST(&l->bound));
		field_count(&r, "port", l->bound.port);
		field_text(&r, "transport",
		    l->certificate ? "certificate" : "psk");
		add_item(&roster, &r);
	}
	chan_send_buf(&p->verifier.child.chan, MSG_ROSTER, -1, &roster);
}

static void
on_trouble(struct daemon *d)
{
	children_report((struct parent *)d);
}

/* Opens the control sockets for business once every listener is served. */
static void
check_ready(struct parent *p)
{
	children_report(p);
	if (p->serving || !serving(&p->verifier) || p->daemon.stopping)
		return;
	for (size_t i = 0; i < FRONTENDS_MAX; i++) {
		const struct member *m = &p->frontends[i];

		if (m->child.pid != 0 && (!serving(m) || m->applies > 0))
			return;
	}
	for (size_t i = 0; i < nitems(p->sockets); i++)
		if (p->sockets[i] != -1)
			send_copy(&p->verifier, MSG_LISTENER, p->sockets[i],
			    &(uint8_t){ i }, 1);
	p->serving = true;
	if (!p->daemon.ready) {
		daemon_ready(&p->daemon);
		listeners_announce(&p->config->listeners, NULL);
		log_info("ready as %s", p->config->settings.nqn);
	}
}

static void
link_frontend(struct parent *p, struct member *m)
{
	const uint8_t about[] = { (uint8_t)(m - p->frontends), m->certificate };
	int pair[2];

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0,
		pair) == -1)
		fatal("cannot link %s: %s", m->child.name, strerror(errno));
	chan_send(&p->verifier.child.chan, MSG_LINK, pair[0], about,
	    sizeof(about));
	chan_send(&m->child.chan, MSG_LINK, pair[1], NULL, 0);
}

static bool
needed(const struct member *m, const struct config *c)
{
	const struct parent *p = parent_of(m);

	return config_listens(c, m->certificate) &&
	    (m->certificate || (size_t)(m - p->frontends) < c->prefork);
}

static void
spawn_frontend(struct member *m)
{
	struct parent *p = parent_of(m);
	struct error err;

	child_spawn(&m->child, -1);
	link_frontend(p, m);
	if (!needed(m, p->config))
		return;
	if (frontend_stage(m, p->config, &err) == 0)
		member_apply(m);
	else {
		log_error("%s", err.text);
		if (p->daemon.ready)
			chan_send(&m->child.chan, MSG_DISCARD, -1, NULL, 0);
		else
			chan_break(&m->child.chan, "cannot start");
	}
}

void
children_spawn(struct parent *p, const struct config *c)
{
	for (size_t i = 0; i < FRONTENDS_MAX; i++) {
		struct member *m = &p->frontends[i];

		if (m->child.pid == 0 && needed(m, c) && serving(&p->verifier))
			spawn_frontend(m);
	}
}

static void
revive_frontend(struct child *child)
{
	struct member *m = (struct member *)child;
	struct parent *p = parent_of(m);

	/* Otherwise the next verifier's readiness, or the reload, starts it. */
	if (p->reload.config != NULL)
		timer_start(&child->timer, 50 * MILLISECOND);
	else if (serving(&p->verifier) && needed(m, p->config))
		spawn_frontend(m);
}

static void
revive_verifier(struct child *child)
{
	struct parent *p = (struct parent *)child->daemon;
	struct error err;
	int fd = master_key_open(p->config, &err);

	if (fd == -1) {
		log_error("%s", err.text);
		child_failed(child);
		return;
	}
	child_spawn(child, fd);
	member_apply(&p->verifier);
}

static void
on_death(struct child *child)
{
	struct member *m = (struct member *)child;
	struct parent *p = parent_of(m);

	if (m->checks > 0)
		reload_object(p, "a front end died while checking it");
	m->checks = m->applies = 0;
	if (m == &p->verifier)
		p->serving = p->reload.asked = p->reload.asked_again = false;
	reload_advance(p);
	check_ready(p);
}

static int
on_ready(void *arg, struct message *msg)
{
	struct member *m = arg;
	struct parent *p = parent_of(m);

	strlcpy(m->child.sandbox, get_str(&msg->body, sizeof(m->child.sandbox)),
	    sizeof(m->child.sandbox));
	if (!cursor_done(&msg->body))
		return -1;
	m->child.chan.phase = CHILD_SERVING;
	if (m == &p->verifier) {
		/* Those that followed the last verifier out were not at fault.
		 */
		for (size_t i = 0; i < FRONTENDS_MAX; i++)
			p->frontends[i].child.failures = 0;
		for (size_t i = 0; i < FRONTENDS_MAX; i++)
			if (p->frontends[i].child.pid == 0)
				revive_frontend(&p->frontends[i].child);
	}
	check_ready(p);
	return 0;
}

static int
on_checked(void *arg, struct message *msg)
{
	struct member *m = arg;
	const char *objection = get_str(&msg->body, CTL_TEXT_MAX);

	if (!cursor_done(&msg->body) || m->checks == 0)
		return -1;
	m->checks--;
	if (*objection != '\0')
		reload_object(parent_of(m), objection);
	reload_advance(parent_of(m));
	return 0;
}

static int
on_applied(void *arg, struct message *msg)
{
	struct member *m = arg;

	if (m->applies == 0)
		return -1;
	m->applies--;
	check_ready(parent_of(m));
	reload_advance(parent_of(m));
	return 0;
}

static int
on_reload(void *arg, struct message *msg)
{
	reload_begin(parent_of(arg), true);
	return 0;
}

static int
on_verbose(void *arg, struct message *msg)
{
	parent_of(arg)->daemon.verbose = get_u8(&msg->body) != 0;
	return cursor_done(&msg->body) ? 0 : -1;
}

static int
on_expel(void *arg, struct message *msg)
{
	struct parent *p = parent_of(arg);
	size_t number = get_u8(&msg->body);

	if (!cursor_done(&msg->body) || number >= FRONTENDS_MAX)
		return -1;
	if (p->frontends[number].child.pid != 0)
		kill(p->frontends[number].child.pid, SIGKILL);
	return 0;
}

static const struct route frontend_routes[] = {
	{ MSG_READY, CHILD_STARTING, 128, false, on_ready },
	{ MSG_CHECKED, CHILD_SERVING, 2048, false, on_checked },
	{ MSG_APPLIED, CHILD_SERVING, 0, false, on_applied },
};

static const struct route verifier_routes[] = {
	{ MSG_READY, CHILD_STARTING, 128, false, on_ready },
	{ MSG_APPLIED, CHILD_SERVING, 0, false, on_applied },
	{ MSG_RELOAD, CHILD_SERVING, 0, false, on_reload },
	{ MSG_VERBOSE, CHILD_SERVING, 1, false, on_verbose },
	{ MSG_EXPEL, CHILD_SERVING, 1, false, on_expel },
};

static const struct chan_role frontend_role = { frontend_routes,
	nitems(frontend_routes), child_closed, NULL, true, false };
static const struct chan_role verifier_role = { verifier_routes,
	nitems(verifier_routes), child_closed, NULL, true, false };

int
children_init(struct parent *p, struct error *err)
{
	struct account front, back;
	struct member *m;

	if (account_find(&front, p->config->frontend_user, err) == -1)
		return fail(err, "frontend user: %s", err->text);
	if (account_find(&back, p->config->verifier_user, err) == -1)
		return fail(err, "verifier user: %s", err->text);
	if (geteuid() == 0 && front.uid == back.uid)
		return fail(err,
		    "the frontend user and the verifier user must differ");
	for (m = p->frontends; m < p->frontends + FRONTENDS_MAX; m++) {
		m->certificate = m == p->frontends + PREFORK_MAX;
		m->child = (struct child){ .account = front,
			.program =
			    m->certificate ? "aved-certfront" : "aved-frontend",
			.role = &frontend_role,
			.revive = revive_frontend,
			.died = on_death };
		snprintf(m->child.name, sizeof(m->child.name),
		    m->certificate ? "certfront" : "frontend %d",
		    (int)(m - p->frontends) + 1);
		child_add(&p->daemon, &m->child);
	}
	p->verifier.child = (struct child){ .program = "aved-verifier",
		.name = "verifier",
		.account = back,
		.role = &verifier_role,
		.revive = revive_verifier,
		.died = on_death };
	child_add(&p->daemon, &p->verifier.child);
	p->daemon.troubled = on_trouble;
	return 0;
}

void
children_start(struct parent *p)
{
	/* The configuration is replaced by reloads; this path is not. */
	if ((p->verifier.child.root = strdup(p->config->keystore)) == NULL)
		fatal("out of memory");
	revive_verifier(&p->verifier.child);
}
