/* A parent's start and end, and the messages from its children. */
#include <sys/types.h>
#include <sys/stat.h>

#include <errno.h>
#include <signal.h>
#include <stdio.h>

#include "common/daemon/control.h"
#include "common/daemon/logqueue.h"
#include "common/daemon/parent.h"

#define RELOAD_WAIT (50 * MILLISECOND)

static void
revive(struct child *child)
{
	struct proc_slot *m = (struct proc_slot *)child;
	struct parent *p = PARENT_OF(m);

	if (p->reload.config != NULL)
		timer_start(&child->timer, RELOAD_WAIT);
	else if (proc_needed(m, p->config)) {
		proc_start(m);
		/* The configuration in force may be why the last one died. */
		if (p->reload.again)
			reload_begin(p, false);
		procs_update(p, false);
	}
}

static void
on_death(struct child *child)
{
	struct proc_slot *m = (struct proc_slot *)child;
	struct parent *p = PARENT_OF(m);

	reload_fail(p, "a child died while checking it");
	m->checks = m->applies = 0;
	m->linked = m->configured = false;
	m->fault[0] = '\0';
	if (m == p->procs) {
		EACH_PROC(secondary, p)
			secondary->linked = false;
		p->sockets_sent = 0;
		p->secondaries_started = p->lookups_sent = false;
		p->reload.asked = p->reload.asked_again = false;
	}
	reload_advance(p);
	procs_update(p, false);
}

static int
on_ready(void *arg, struct message *msg)
{
	struct proc_slot *m = arg;

	strlcpy(m->child.sandbox, get_str(&msg->body, sizeof(m->child.sandbox)),
	    sizeof(m->child.sandbox));
	if (!cursor_done(&msg->body))
		return -1;
	m->child.chan.phase = CHILD_SERVING;
	procs_update(PARENT_OF(m), false);
	return 0;
}

static int
on_checked(void *arg, struct message *msg)
{
	struct proc_slot *m = arg;
	struct parent *p = PARENT_OF(m);
	const char *objection = get_str(&msg->body, CTL_TEXT_MAX);

	if (!cursor_done(&msg->body) || m->checks == 0)
		return -1;
	m->checks--;
	m->child.unanswered = 0;
	if (p->reload.config != NULL) {
		if (*objection != '\0')
			reload_fail(p, objection);
	} else if (*objection != '\0')
		proc_refused(m, objection);
	else
		proc_accepted(m);
	reload_advance(p);
	procs_update(p, false);
	return 0;
}

static int
on_applied(void *arg, struct message *msg)
{
	struct proc_slot *m = arg;

	if (m->applies == 0)
		return -1;
	m->applies--;
	m->child.unanswered = 0;
	procs_update(PARENT_OF(m), false);
	reload_advance(PARENT_OF(m));
	return 0;
}

/* A child may connect only to addresses that the configuration names. */
static int
on_dial(void *arg, struct message *msg)
{
	struct proc_slot *m = arg;
	const struct address *allowed;
	struct buf b = { 0 };
	struct address to;
	uint64_t serial = get_u64(&msg->body);
	int fd = -1, error = EACCES;

	get_copy(&msg->body, &to, sizeof(to));
	if (!cursor_done(&msg->body) || m->role->may_dial == NULL)
		return -1;
	if ((allowed = m->role->may_dial(PARENT_OF(m)->config, &to)) != NULL &&
	    (fd = address_dial(allowed)) == -1)
		error = errno;
	buf_u64(&b, serial);
	buf_u32(&b, fd == -1 ? error : 0);
	chan_send_buf(&m->child.chan, fd == -1 ? MSG_UNDIALED : MSG_DIALED, fd,
	    &b);
	return 0;
}

static int
on_found(void *arg, struct message *msg)
{
	struct proc_slot *m = arg;
	struct parent *p = PARENT_OF(m);
	struct lookup lookup;
	struct found found;

	get_copy(&msg->body, &lookup, sizeof(lookup));
	get_copy(&msg->body, &found, sizeof(found));
	if (!cursor_done(&msg->body) ||
	    m->role->finds !=
		(lookup_is_name(&lookup) ? FINDS_BY_NAME : FINDS_BY_DISCOVERY))
		return -1;
	if (lookups_record(&p->config->lookups, &lookup, &found)) {
		p->lookups_sent = false;
		procs_update(p, false);
	}
	return 0;
}

/* The primary can keep only addresses that it may connect to already. */
static int
on_proven(void *arg, struct message *msg)
{
	struct proc_slot *m = arg;
	struct base_config *config = PARENT_OF(m)->config;
	struct found asked, proven = { 0 };

	get_copy(&msg->body, &asked, sizeof(asked));
	if (!cursor_done(&msg->body) || asked.count > FOUND_MAX ||
	    m->role->may_dial == NULL)
		return -1;
	for (size_t i = 0; i < asked.count; i++)
		if (m->role->may_dial(config, &asked.list[i]) != NULL)
			proven.list[proven.count++] = asked.list[i];
	config->lookups.proven = proven;
	return 0;
}

static int
on_look_again(void *arg, struct message *msg)
{
	EACH_PROC(m, PARENT_OF((struct proc_slot *)arg))
		if (m->role->finds == FINDS_BY_NAME && proc_serves(m) &&
		    !chan_full(&m->child.chan))
			chan_send(&m->child.chan, MSG_LOOK_AGAIN, -1, NULL, 0);
	return 0;
}

static int
on_reload(void *arg, struct message *msg)
{
	reload_begin(PARENT_OF((struct proc_slot *)arg), true);
	return 0;
}

static int
on_verbose(void *arg, struct message *msg)
{
	struct parent *p = PARENT_OF((struct proc_slot *)arg);
	uint8_t on = get_u8(&msg->body) != 0;

	if (!cursor_done(&msg->body))
		return -1;
	p->daemon.verbose = on;
	for (size_t i = 1; i < p->nprocs; i++)
		chan_send(&p->procs[i].child.chan, MSG_VERBOSE, -1, &on, 1);
	return 0;
}

/* The secondary whose number is the whole of the message, or NULL. */
static struct proc_slot *
named_secondary(struct parent *p, struct message *msg)
{
	size_t number = (size_t)get_u8(&msg->body) + 1;

	return cursor_done(&msg->body) && number < p->nprocs ?
	    &p->procs[number] :
	    NULL;
}

static int
on_kill(void *arg, struct message *msg)
{
	struct proc_slot *m =
	    named_secondary(PARENT_OF((struct proc_slot *)arg), msg);

	if (m == NULL)
		return -1;
	if (m->child.pid != 0)
		kill(m->child.pid, SIGKILL);
	return 0;
}

/*
 * A secondary that works on without a primary gets a new link within a second.
 * Any other exits, and that must not count towards giving up.
 */
static int
on_link_lost(void *arg, struct message *msg)
{
	struct proc_slot *m = arg;
	struct parent *p = PARENT_OF(m);

	if (m == p->procs && (m = named_secondary(p, msg)) == NULL)
		return -1;
	if (!cursor_done(&msg->body))
		return -1;
	if (p->spec->persistent)
		m->linked = false;
	else if (m != arg)
		m->child.failures = 0;
	return 0;
}

static const struct route secondary_routes[] = {
	{ MSG_READY, CHILD_STARTING, 128, false, on_ready },
	{ MSG_CHECKED, CHILD_SERVING, 2048, false, on_checked },
	{ MSG_APPLIED, CHILD_SERVING, 0, false, on_applied },
	{ MSG_DIAL, CHILD_SERVING, 8 + sizeof(struct address), false, on_dial },
	{ MSG_LINK_LOST, CHILD_SERVING, 1, false, on_link_lost },
	{ MSG_FOUND, CHILD_SERVING,
	    sizeof(struct lookup) + sizeof(struct found), false, on_found },
	{ MSG_LOOK_AGAIN, CHILD_SERVING, 0, false, on_look_again },
};

static const struct route primary_routes[] = {
	{ MSG_RELOAD, CHILD_SERVING, 0, false, on_reload },
	{ MSG_VERBOSE, CHILD_SERVING, 1, false, on_verbose },
	{ MSG_KILL, CHILD_SERVING, 1, false, on_kill },
	{ MSG_PROVEN, CHILD_SERVING, sizeof(struct found), false, on_proven },
};

static const struct chan_role secondary = { ROUTES(secondary_routes),
	.closed = child_closed, .fdpass = true, .throttle = true };
static const struct chan_role primary = { ROUTES(primary_routes),
	.base = &secondary, .closed = child_closed, .fdpass = true,
	.throttle = true };

static int
add_role(struct parent *p, const struct role_spec *role, struct error *err)
{
	struct account account;

	if (account_find(&account, (char *)p->config + role->user, err) == -1)
		return fail(err, "%s: %s", role->user_statement, err->text);
	for (size_t rank = 0; rank < role->most; rank++) {
		struct proc_slot *m = &p->procs[p->nprocs++];

		*m = (struct proc_slot){ .role = role, .rank = rank };
		m->child = (struct child){ .program = role->program,
			.account = account,
			.role = m == p->procs ? &primary : &secondary,
			.persistent = p->spec->persistent || role->dispensable,
			.revive = revive,
			.died = on_death };
		snprintf(m->child.name, sizeof(m->child.name),
		    role->most > 1 ? "%s %zu" : "%s", role->name, rank + 1);
		child_add(&p->daemon, &m->child);
	}
	return 0;
}

int
parent_enlist(struct parent *p, struct error *err)
{
	size_t count = 1;

	for (size_t i = 1; i < p->spec->nroles; i++)
		count += p->spec->roles[i].most;
	if ((p->procs = calloc(count, sizeof(*p->procs))) == NULL)
		return fail(err, "out of memory");
	for (size_t i = 0; i < p->spec->nroles; i++)
		if (add_role(p, &p->spec->roles[i], err) == -1)
			return -1;
	return 0;
}

static void
on_signal(int number, short what, void *arg)
{
	struct parent *p = arg;

	if (number == SIGCHLD)
		children_reap(&p->daemon);
	else if (number != SIGHUP)
		children_stop(&p->daemon, 0);
	else if (!p->daemon.stopping)
		reload_begin(p, false);
}

static void
on_tick(int fd, short what, void *arg)
{
	struct parent *p = arg;

	timer_start(&p->tick, SECOND);
	/* The primary may be slow to answer, as long as it is not silent. */
	EACH_PROC(m, p)
		child_watch(&m->child, m != p->procs && proc_pending(m));
	release_watch(&p->daemon);
	p->daemon.troubles.lines_dropped = logqueue_report();
	procs_update(p, true);
}

static void
begin_events(struct parent *p)
{
	static const int numbers[] = { SIGCHLD, SIGHUP, SIGINT, SIGTERM };
	sigset_t none;

	signal(SIGPIPE, SIG_IGN);
	for (size_t i = 0; i < nitems(numbers); i++) {
		signal_set(&p->signals[i], numbers[i], on_signal, p);
		if (signal_add(&p->signals[i], NULL) == -1)
			fatal("cannot catch signals");
	}
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
	evtimer_set(&p->tick, on_tick, p);
	timer_start(&p->tick, SECOND);
	reload_init(p);
}

/* The steps that leave nothing behind on failure come first. */
static int
prepare(struct parent *p, struct error *err)
{
	const struct socket_config *sockets = p->config->sockets;

	if (parent_enlist(p, err) == -1)
		return -1;
	for (size_t i = 0; i < SOCKETS_MAX; p->sockets_open = ++i) {
		p->sockets[i] = -1;
		if (sockets[i].path[0] != '\0' &&
		    (p->sockets[i] = control_listen(&sockets[i],
			 i == SOCKET_READ_ONLY, &p->locks[i], err)) == -1)
			return -1;
	}
	if (config_open(p->spec, p->config, NULL, err) == -1)
		return -1;
	return p->spec->prepare != NULL ? p->spec->prepare(p, err) : 0;
}

static int
serve(struct parent *p)
{
	struct error err;

	daemon_begin(&p->daemon);
	begin_events(p);
	if (prepare(p, &err) == -1) {
		log_error("%s", err.text);
		p->daemon.status = 1;
	} else {
		revive(&p->procs->child);
		loop_run();
	}
	/* A signal that comes during a restart waits for the new program. */
	if (p->daemon.restarting) {
		sigset_t all;

		sigfillset(&all);
		sigprocmask(SIG_BLOCK, &all, NULL);
	}
	for (size_t i = 0; i < nitems(p->sockets); i++) {
		if (i < p->sockets_open && p->sockets[i] != -1)
			unlink(p->config->sockets[i].path);
		lockfile_release(&p->locks[i]);
	}
	return daemon_end(&p->daemon);
}

int
parent_main(const struct daemon_spec *spec, int argc, char **argv)
{
	static struct parent p;
	struct own_option option = spec->option;
	struct buf errors = { 0 };
	struct error err;

	p.spec = spec;
	daemon_options(&p.daemon, spec->name, argc, argv,
	    option.letter != NULL ? &option : NULL);
	if ((p.config = config_load(spec, p.daemon.config, &errors)) == NULL) {
		conf_log_errors(&errors);
		buf_free(&errors);
		return 1;
	}
	if (option.given && !p.daemon.check_only) {
		umask(077);
		if (spec->run_option(&p, option.value, &err) == -1)
			fatal("%s", err.text);
		return 0;
	}
	if (spec->check(p.config, &err) == -1)
		fatal("%s", err.text);
	if (!p.daemon.check_only)
		return serve(&p);
	fprintf(stderr, "configuration OK\n");
	return 0;
}
