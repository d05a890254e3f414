/* Starts, watches and restarts a daemon's children, and logs for them. */
#include <sys/types.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sysexits.h>

#include "common/compat/process.h"
#include "common/compat/program.h"
#include "common/daemon/subprocess.h"
#include "common/daemon/logqueue.h"
#include "common/daemon/role.h"
#include "common/util/text.h"

#define FIRST_DELAY (50 * MILLISECOND)
#define LONGEST_DELAY (2 * SECOND)
#define HEALTHY_AGE (10 * SECOND)
#define FAILURES_MAX 8
/* A start needs fewer descriptors than this, in parent and child together. */
#define START_DESCRIPTORS 32
/* The status of a program whose libraries could not be loaded. */
#define LOADER_FAILED 127
#define SILENCE_MAX (10 * SECOND)
/* Enough to empty a pipe. */
#define LOG_READS_MAX 64
#define EXIT_GRACE (3 * SECOND)
/* For a child with data to save. Service managers often kill after 30 s. */
#define SAVING_GRACE (25 * SECOND)

/* Children cannot reach syslog from their sandboxes, so we log for them. */
static void
relay_line(struct child *c, const char *line)
{
	int priority = LOG_ERR;
	struct error err;
	uint64_t lost;

	if (*line == *LOG_HEARTBEAT &&
	    text_number(line + 1, 0, UINT32_MAX, &lost, &err) == 0) {
		logqueue_note_lost(lost);
		c->silence = 0;
		return;
	}
	if (*line >= '0' + LOG_CRIT && *line <= '0' + LOG_INFO)
		priority = *line++ - '0';
	/* A child that faces the network may have been taken over. */
	if (c->root != NULL || ratelimit_take(&c->log_ratelimit))
		log_at(priority, "%s: %s", c->name, line);
}

/* Returns true if there may be more. */
static bool
relay_log(struct child *c)
{
	char *line = c->log, *end;
	ssize_t n;

	n = read(c->log_fd, c->log + c->log_len, sizeof(c->log) - c->log_len);
	if (n == 0)
		watch_stop(&c->log_watch);
	if (n <= 0)
		return false;
	c->log_len += (size_t)n;
	if (c->log_len == sizeof(c->log) && !memchr(line, '\n', c->log_len))
		c->log[c->log_len - 1] = '\n';
	while ((end = memchr(line, '\n', c->log_len)) != NULL) {
		*end++ = '\0';
		relay_line(c, line);
		c->log_len -= (size_t)(end - line);
		line = end;
	}
	memmove(c->log, line, c->log_len);
	return true;
}

static void
on_log(int fd, short what, void *arg)
{
	relay_log(arg);
}

static void
on_timer(int fd, short what, void *arg)
{
	struct child *c = arg;

	if (c->pid != 0)
		kill(c->pid, SIGKILL);
	else if (!c->dismissed)
		c->revive(c);
}

void
child_add(struct daemon *d, struct child *c)
{
	c->daemon = d;
	ratelimit_init(&c->log_ratelimit, "lines of a child");
	/* Room for all that the child's own rate limits let through. */
	c->log_ratelimit.allowance *= 4;
	evtimer_set(&c->timer, on_timer, c);
	LIST_INSERT_HEAD(&d->children, c, entry);
	release_hold(c);
}

static void
execute(const struct child *c, int log, int channel, const int *extra)
{
	char path[PROGRAM_PATH_SIZE], uid[16], gid[16];
	const char *argv[] = { c->program, VERSION, uid, gid, c->root, NULL };
	int fds[ROLE_EXTRA_FD + CHILD_EXTRA_FDS] = { -1, -1, log, channel };
	const int count = nitems(fds);
	int program = c->program_fd;

	/* Until exec, our handlers would signal the parent's event loop. */
	signal(SIGTERM, SIG_DFL);
	signal(SIGINT, SIG_IGN);
	signal(SIGHUP, SIG_IGN);
	fds[STDIN_FILENO] = fds[STDOUT_FILENO] = open("/dev/null", O_RDWR);
	for (int i = 0; i < CHILD_EXTRA_FDS; i++)
		fds[ROLE_EXTRA_FD + i] =
		    extra[i] != -1 ? extra[i] : fds[STDIN_FILENO];
	/* Move all above the target numbers first, so dup2() clobbers none. */
	if (program != -1 && (program = fcntl(program, F_DUPFD, count)) == -1)
		fatal("cannot pass a descriptor: %s", strerror(errno));
	for (int i = 0; i < count; i++)
		if ((fds[i] = fcntl(fds[i], F_DUPFD, count)) == -1)
			fatal("cannot pass a descriptor: %s", strerror(errno));
	for (int i = 0; i < count; i++)
		if (dup2(fds[i], i) == -1)
			fatal("cannot pass a descriptor: %s", strerror(errno));
	if (program != -1 &&
	    ((program = dup2(program, count)) == -1 ||
		fcntl(program, F_SETFD, FD_CLOEXEC) == -1))
		fatal("cannot pass a descriptor: %s", strerror(errno));
	closefrom(count + (program != -1));
	for (int i = 0; i < CHILD_EXTRA_FDS; i++)
		if (extra[i] == -1)
			close(ROLE_EXTRA_FD + i);

	log_open(c->name, LOG_TO_PARENT);
	snprintf(uid, sizeof(uid), "%u", (unsigned int)c->account.uid);
	snprintf(gid, sizeof(gid), "%u", (unsigned int)c->account.gid);
	program_exec(program, release_path(c, path), (char **)(uintptr_t)argv);
	fatal("cannot run %s: %s", path, strerror(errno));
}

static void
close_all(const int *fds, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (fds[i] != -1)
			close(fds[i]);
}

static bool
descriptors_short(void)
{
	int fds[START_DESCRIPTORS];
	size_t count = 0;

	while (count < nitems(fds) && pipe2(fds + count, O_CLOEXEC) == 0)
		count += 2;
	close_all(fds, count);
	return count < nitems(fds);
}

/* A shortage passes, so it never counts towards giving up. */
static void
restart_later(struct child *c, bool shortage)
{
	c->failures = shortage || c->persistent || descriptors_short() ?
	    0 :
	    c->failures + 1;
	c->delay = MINIMUM(MAXIMUM(2 * c->delay, FIRST_DELAY), LONGEST_DELAY);
	if (!c->daemon->ready)
		children_stop(c->daemon, 1);
	else if (c->failures == FAILURES_MAX) {
		log_error("%s failed %d times in a row; giving up", c->name,
		    FAILURES_MAX);
		children_stop(c->daemon, 1);
	} else
		timer_start(&c->timer, c->delay);
}

void
child_failed(struct child *c)
{
	restart_later(c, false);
}

void
child_forget_failures(struct child *c)
{
	c->failures = 0;
	c->delay = 0;
}

/* Opens our end of the child's channel. Returns the other end, or -1. */
static int
open_channel(struct child *c)
{
	int pair[2];

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0,
		pair) == -1)
		return -1;
	if (chan_open(&c->chan, pair[0], c->role, c) == 0)
		return pair[1];
	close(pair[1]);
	return -1;
}

/* The messages between processes may change with any release. */
static void
restart_if_upgraded(const struct child *c)
{
	struct daemon *d = c->daemon;

	if (d->stopping || !release_lost(c))
		return;
	log_warning("%s has been replaced; %s", c->program,
	    d->ready ? "restarting with the new programs" : "start again");
	children_stop(d, 1);
	d->restarting = d->ready;
}

int
child_spawn(struct child *c, const int extra[CHILD_EXTRA_FDS])
{
	int channel, log[] = { -1, -1 };
	pid_t pid = -1;

	restart_if_upgraded(c);
	if (c->daemon->stopping) {
		close_all(extra, CHILD_EXTRA_FDS);
		return -1;
	}
	channel = open_channel(c);
	if (channel == -1 || pipe2(log, O_NONBLOCK | O_CLOEXEC) == -1 ||
	    (pid = fork()) == -1)
		log_error("cannot start %s: %s", c->name, strerror(errno));
	if (pid == 0)
		execute(c, log[1], channel, extra);
	close_all((int[]){ channel, log[1] }, 2);
	close_all(extra, CHILD_EXTRA_FDS);
	if (pid == -1) {
		chan_close(&c->chan);
		close_all(log, 1);
		restart_later(c, true);
		return -1;
	}

	evtimer_del(&c->timer);
	c->pid = pid;
	c->started = clock_now();
	c->dismissed = c->hung = false;
	c->silence = c->unanswered = c->cpu_time = 0;
	c->sandbox[0] = '\0';
	c->log_fd = log[0];
	c->log_len = 0;
	watch_set(&c->log_watch, c->log_fd, EV_READ, on_log, c);
	return 0;
}

void
child_closed(void *arg, const char *why)
{
	struct child *c = arg;
	bool own_fault = chan_own_fault(why);
	/* A child that has served from a folder may have much to save. */
	bool saves = (c->dismissed || own_fault) && c->root != NULL &&
	    c->sandbox[0] != '\0';

	if (own_fault) {
		log_error("lost the channel to %s: %s", c->name, why);
		c->failures = 0;
	} else if (why != NULL && !c->dismissed)
		log_error("%s: %s", c->name, why);
	if (c->pid != 0)
		timer_start(&c->timer, saves ? SAVING_GRACE : EXIT_GRACE);
}

void
child_dismiss(struct child *c)
{
	c->dismissed = true;
	chan_break(&c->chan, "dismissed");
}

/*
 * How much of the last second the child could have used. One that is ready to
 * run is charged only the processor time that it got, so a starved child is
 * spared and one in an endless loop is not.
 */
static int64_t
time_available(struct child *c)
{
	struct process_state now;
	int64_t used;

	if (process_state(c->pid, &now) == -1)
		return SECOND;
	/* A thread that has ended may take its time out of the sum. */
	used = MAXIMUM(now.cpu_time - c->cpu_time, 0);
	c->cpu_time = now.cpu_time;
	return now.runnable ? MINIMUM(used, SECOND) : SECOND;
}

void
child_watch(struct child *c, bool awaited)
{
	int64_t available;

	if (c->pid == 0 || c->dismissed || c->hung)
		return;
	available = time_available(c);
	c->silence += available;
	/* While our writes are paused, the question may not have left. */
	c->unanswered =
	    awaited && !c->chan.paused ? c->unanswered + available : 0;
	/* If the parent was starved, a heartbeat may still be in the pipe. */
	for (int i = 0; c->silence > SILENCE_MAX && i < LOG_READS_MAX; i++)
		if (!relay_log(c))
			break;
	if (c->silence > SILENCE_MAX)
		log_error("%s has been silent for %d s; replacing it", c->name,
		    (int)(SILENCE_MAX / SECOND));
	else if (c->unanswered > SILENCE_MAX)
		log_error("%s does not answer; replacing it", c->name);
	else
		return;
	c->hung = true;
	c->daemon->troubles.silent++;
	kill(c->pid, SIGKILL);
}

void
children_stop(struct daemon *d, int status)
{
	struct child *c;

	/* A request to stop cancels a restart. */
	if (status == 0)
		d->restarting = false;
	if (d->stopping)
		return;
	d->stopping = true;
	d->status = status;
	subprocesses_abandon(d);
	LIST_FOREACH(c, &d->children, entry)
		child_dismiss(c);
	/* Has the loop look for children, and end if there are none. */
	raise(SIGCHLD);
}

/* SIGKILL is how a kernel frees memory, and how OpenBSD's loader fails. */
static bool
may_be_shortage(int status)
{
	if (WIFSIGNALED(status))
		return WTERMSIG(status) == SIGKILL;
	return WEXITSTATUS(status) == EX_TEMPFAIL ||
	    WEXITSTATUS(status) == LOADER_FAILED;
}

static void
handle_exit(struct child *c, int status)
{
	bool clean = WIFEXITED(status) && WEXITSTATUS(status) == 0;

	while (relay_log(c))
		continue;
	watch_stop(&c->log_watch);
	close(c->log_fd);
	chan_close(&c->chan);
	evtimer_del(&c->timer);
	c->pid = 0;
	if (WIFSIGNALED(status))
		log_error("%s died of signal %d (%s)", c->name,
		    WTERMSIG(status), strsignal(WTERMSIG(status)));
	else if (!clean && c->daemon->ready)
		log_error("%s died with status %d", c->name,
		    WEXITSTATUS(status));
	if (clock_now() - c->started > HEALTHY_AGE)
		child_forget_failures(c);
	if (!c->dismissed) {
		c->daemon->troubles.died += !clean && !c->hung;
		restart_later(c, may_be_shortage(status));
	}
	if (!c->daemon->stopping)
		c->died(c);
}

void
children_reap(struct daemon *d)
{
	struct child *c;
	bool any = false;
	int status;

	subprocesses_reap(d);
	LIST_FOREACH(c, &d->children, entry)
		if (c->pid != 0 && waitpid(c->pid, &status, WNOHANG) == c->pid)
			handle_exit(c, status);
	LIST_FOREACH(c, &d->children, entry)
		any |= c->pid != 0;
	if (d->stopping && !any)
		loop_stop();
}
