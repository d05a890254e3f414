#include <sys/types.h>
#include <sys/socket.h>

#include <errno.h>
#include <fcntl.h>

#include "common/daemon/control.h"
#include "common/daemon/proc.h"

bool
proc_serves(const struct proc_slot *m)
{
	return m->child.pid != 0 && m->child.chan.phase == CHILD_SERVING;
}

static size_t
count_of(const struct role_spec *role, const void *config)
{
	return role->count != NULL ? role->count(config) : 1;
}

bool
proc_needed(const struct proc_slot *m, const void *config)
{
	return m->rank < count_of(m->role, config);
}

bool
proc_pending(const struct proc_slot *m)
{
	return m->checks > 0 || m->applies > 0;
}

static bool
is_primary(const struct proc_slot *m)
{
	return m == PARENT_OF(m)->procs;
}

static bool
proc_accepts(const struct proc_slot *m, const struct listener *l)
{
	return m->role->accepts != NULL && m->role->accepts(l);
}

static int
send_copy(struct proc_slot *m, uint32_t type, int fd, const void *data,
    size_t len)
{
	if ((fd = fcntl(fd, F_DUPFD_CLOEXEC, 0)) == -1)
		return -1;
	chan_send(&m->child.chan, type, fd, data, len);
	return 0;
}

/* A process that a reload has made surplus goes on accepting, so it counts. */
static uint8_t
files_divisor(const struct proc_slot *m, const struct base_config *c)
{
	uint8_t acceptors = 0;

	if (m->role->accepts == NULL)
		return OTHERS_DIVISOR;
	EACH_PROC(other, PARENT_OF(m))
		acceptors += other->role->accepts != NULL &&
		    (other->child.pid != 0 || proc_needed(other, c));
	return ACCEPTORS_DIVISOR * acceptors;
}

int
proc_stage(struct proc_slot *m, const struct base_config *c, struct error *err)
{
	const struct listener *l = c->listeners.list;

	if (m->role->stage(&m->child.chan, c, err) == -1)
		return -1;
	for (; l < c->listeners.list + c->listeners.count; l++) {
		if (!proc_accepts(m, l))
			continue;
		/* Send unopened listeners too, so the rest keep their index. */
		if (l->fd == -1)
			chan_send(&m->child.chan, MSG_LISTENER, -1, NULL, 0);
		else if (send_copy(m, MSG_LISTENER, l->fd, NULL, 0) == -1)
			return fail_errno(err, "cannot pass a listener");
	}
	chan_send(&m->child.chan, MSG_CHECK, -1,
	    &(uint8_t){ files_divisor(m, c) }, 1);
	m->checks++;
	return 0;
}

bool
proc_may_apply(const struct proc_slot *m)
{
	return is_primary(m) || m->linked || m->role->finds != FINDS_NOTHING ||
	    PARENT_OF(m)->spec->persistent;
}

void
proc_apply(struct proc_slot *m)
{
	const struct parent *p = PARENT_OF(m);
	struct buf b = { 0 };

	if (p->spec->apply != NULL)
		p->spec->apply(p->config, &b);
	chan_send_buf(&m->child.chan, MSG_APPLY, -1, &b);
	m->applies++;
	m->outdated = false;
}

void
proc_accepted(struct proc_slot *m)
{
	if (m->fault[0] != '\0')
		log_info("%s has recovered", m->child.name);
	m->fault[0] = '\0';
	m->configured = true;
}

void
proc_refused(struct proc_slot *m, const char *why)
{
	struct daemon *d = m->child.daemon;

	if (strncmp(m->fault, why, sizeof(m->fault) - 1) != 0)
		log_error("%s: %s%s", m->child.name, why,
		    d->ready && !m->configured ?
			"; not serving until a reload or a retry succeeds" :
			"");
	strlcpy(m->fault, why, sizeof(m->fault));
	m->outdated = true;
	if (!d->ready)
		children_stop(d, 1);
}

/* Gives a secondary a channel to the primary, and the primary its other end. */
static int
link_secondary(struct proc_slot *m, struct error *err)
{
	struct parent *p = PARENT_OF(m);
	const uint8_t about[] = { (uint8_t)(m - p->procs - 1),
		(uint8_t)(m->role - p->spec->roles) };
	int pair[2];

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0,
		pair) == -1)
		return fail_errno(err, "cannot link it to the %s",
		    p->procs->child.name);
	chan_send(&p->procs->child.chan, MSG_LINK, pair[0], about,
	    sizeof(about));
	chan_send(&m->child.chan, MSG_LINK, pair[1], NULL, 0);
	m->linked = true;
	return 0;
}

void
proc_start(struct proc_slot *m)
{
	struct parent *p = PARENT_OF(m);
	struct error err;
	int fds[CHILD_EXTRA_FDS], result = 0;

	for (size_t i = 0; i < nitems(fds); i++)
		fds[i] = -1;
	if (m->role->equip != NULL &&
	    (result = m->role->equip(&m->child, p->config, fds, &err)) == -1) {
		log_error("%s", err.text);
		child_failed(&m->child);
	}
	if (result != 0 || child_spawn(&m->child, fds) == -1)
		return;
	m->outdated = true;
	chan_send(&m->child.chan, MSG_VERBOSE, -1,
	    &(uint8_t){ p->daemon.verbose }, 1);
}

static bool
lacks_lookups(const struct proc_slot *m)
{
	const struct lookups *all = &PARENT_OF(m)->config->lookups;

	for (size_t i = 0; m->role->awaits_lookups && i < all->count; i++)
		if (!all->found[i].answered)
			return true;
	return false;
}

/* Gives a running process the link and the configuration that it lacks. */
static int
update_proc(struct proc_slot *m, struct error *err)
{
	struct parent *p = PARENT_OF(m);

	if (!is_primary(m) && m->role->finds == FINDS_NOTHING && !m->linked &&
	    p->procs->configured && link_secondary(m, err) == -1)
		return -1;
	if (!m->outdated || lacks_lookups(m) || proc_pending(m) ||
	    !proc_may_apply(m) || !(m->configured || proc_needed(m, p->config)))
		return 0;
	if (proc_stage(m, p->config, err) == -1) {
		chan_send(&m->child.chan, MSG_DISCARD, -1, NULL, 0);
		return -1;
	}
	proc_apply(m);
	return 0;
}

/* Secondaries that ended with the last primary were not at fault: no delay. */
static void
start_secondaries(struct parent *p)
{
	p->secondaries_started = true;
	for (struct proc_slot *m = p->procs + 1; m < p->procs + p->nprocs;
	     m++) {
		child_forget_failures(&m->child);
		if (m->child.pid == 0 && proc_needed(m, p->config) &&
		    !p->daemon.stopping)
			proc_start(m);
	}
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
add_process(struct buf *roster, const char *role, pid_t pid, const char *user,
    const char *sandbox)
{
	struct buf r = { 0 };

	field_text(&r, "role", role);
	field_count(&r, "pid", pid);
	field_text(&r, "user", user);
	field_text(&r, "sandbox", sandbox);
	add_item(roster, &r);
}

static void
add_listener(struct buf *roster, const struct listener *l)
{
	const struct address *a = l->fd != -1 ? &l->bound : &l->wanted;
	struct buf r = { 0 };

	field_text(&r, "address", ADDRESS_HOST(a));
	field_count(&r, "port", a->port);
	field_text(&r, "transport", l->transport);
	if (l->forward.family != 0)
		field_text(&r, "target", ADDRESS_TEXT(&l->forward));
	field_text(&r, "state", listener_state(l));
	add_item(roster, &r);
}

static void
update_capacity(struct parent *p)
{
	const struct daemon_spec *spec = p->spec;
	size_t processes = 0;

	for (size_t i = 0; i < spec->nroles; i++)
		if (spec->roles[i].accepts != NULL)
			processes += count_of(&spec->roles[i], p->config);
	if (processes > 0)
		capacity_update(&p->health.capacity, &p->daemon.limits,
		    p->config->max_connections, (int64_t)processes,
		    spec->descriptors);
}

static void
send_roster(struct parent *p)
{
	const struct listeners *set = &p->config->listeners;
	struct buf roster = { 0 };

	update_capacity(p);
	p->health.troubles = p->daemon.troubles;
	strlcpy(p->health.fault, p->procs->configured ? "" : p->procs->fault,
	    sizeof(p->health.fault));
	buf_put(&roster, &p->health, sizeof(p->health));
	add_process(&roster, "parent", getpid(),
	    geteuid() == 0 ? "root" : p->procs->child.account.name, NULL);
	EACH_PROC(m, p)
		if (proc_serves(m))
			add_process(&roster, m->role->name, m->child.pid,
			    m->child.account.name, m->child.sandbox);
	buf_u16(&roster, 0);
	for (size_t i = 0; i < set->count; i++)
		add_listener(&roster, &set->list[i]);
	chan_send_buf(&p->procs->child.chan, MSG_ROSTER, -1, &roster);
}

/* Returns true once the primary has been sent every control socket. */
static bool
send_control_sockets(struct parent *p)
{
	for (; p->sockets_sent < p->sockets_open; p->sockets_sent++) {
		const struct socket_config *c =
		    &p->config->sockets[p->sockets_sent];
		int fd = p->sockets[p->sockets_sent];
		struct buf about = { 0 };
		bool sent;

		if (fd == -1)
			continue;
		buf_u8(&about, p->sockets_sent);
		buf_u32(&about, geteuid());
		buf_str(&about, c->scope);
		buf_str(&about, c->path);
		sent = !about.failed &&
		    send_copy(p->procs, MSG_CONTROL, fd, about.data,
			about.len) == 0;
		buf_free(&about);
		if (!sent)
			return false;
	}
	return true;
}

/* A listener that opens late is sent by staging the configuration again. */
static void
retry_listeners(struct parent *p)
{
	struct listeners *set = &p->config->listeners;

	for (size_t i = 0; i < set->count; i++) {
		if (!listener_retry(&set->list[i]))
			continue;
		EACH_PROC(m, p)
			m->outdated |= proc_accepts(m, &set->list[i]);
	}
}

void
procs_update(struct parent *p, bool retry)
{
	struct error err;

	/* While a reload is staged, the processes can stage nothing else. */
	if (p->reload.config != NULL || p->daemon.stopping)
		return;
	if (retry && p->daemon.ready)
		retry_listeners(p);
	if (p->procs->configured && !p->secondaries_started)
		start_secondaries(p);
	EACH_PROC(m, p)
		if (m->child.pid != 0 && (retry || m->fault[0] == '\0') &&
		    update_proc(m, &err) == -1)
			proc_refused(m, err.text);
	if (!proc_serves(p->procs) || p->daemon.stopping)
		return;
	if (p->spec->primary_dials_found && !p->lookups_sent)
		chan_send(&p->procs->child.chan, MSG_LOOKUPS, -1,
		    &p->config->lookups, sizeof(p->config->lookups));
	p->lookups_sent = true;
	send_roster(p);
	EACH_PROC(m, p)
		if (m->child.pid != 0 && (!proc_serves(m) || proc_pending(m)))
			return;
	if (send_control_sockets(p) && !p->daemon.ready) {
		daemon_ready(&p->daemon);
		listeners_announce(&p->config->listeners, NULL);
		p->spec->announce(p);
	}
}
