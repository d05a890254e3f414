#include <sys/types.h>
#include <sys/ioctl.h>
#include <sys/wait.h>

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>

#include "common/daemon/subprocess.h"
#include "common/util/file.h"

#define TICKS_PER_SECOND 10
#define EXCUSE_FD 3
#define DIGITS(n) #n
#define IN_WORDS(n) DIGITS(n)
#define TOO_SLOW "it did not finish within " IN_WORDS(SUBPROCESS_SECONDS) " s"
#define TOO_MUCH "it printed too much"

/* Returns only if it fails, with the descriptor on which to say so. */
static int
execute(char *const *argv, int output, int excuse)
{
	sigset_t none;
	int null;

	/* No filter could know each form of a key, so errors go nowhere. */
	if (setsid() == -1 || (null = open("/dev/null", O_RDWR)) == -1 ||
	    dup2(null, STDIN_FILENO) == -1 ||
	    dup2(output, STDOUT_FILENO) == -1 ||
	    dup2(null, STDERR_FILENO) == -1 || dup2(excuse, EXCUSE_FD) == -1 ||
	    fcntl(EXCUSE_FD, F_SETFD, FD_CLOEXEC) == -1)
		return excuse;
	closefrom(EXCUSE_FD + 1);
	for (int number = 1; number < NSIG; number++)
		signal(number, SIG_DFL);
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
	/* In case the parent is killed, and so cannot end it. */
	alarm(2 * SUBPROCESS_SECONDS);
	execv(argv[0], argv);
	return EXCUSE_FD;
}

static pid_t
spawn(char *const *argv, int output, int excuse)
{
	sigset_t all, old;
	int error;
	pid_t pid;

	/* Our handlers would report the child's signals to our own loop. */
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &old);
	if ((pid = fork()) == 0) {
		excuse = execute(argv, output, excuse);
		error = errno;
		file_write(excuse, &error, sizeof(error));
		_exit(127);
	}
	pthread_sigmask(SIG_SETMASK, &old, NULL);
	return pid;
}

/* It may not have made its group yet, so it is named too. */
static void
kill_all(const struct subprocess *e)
{
	kill(e->pid, SIGKILL);
	kill(-e->pid, SIGKILL);
}

static bool
overflows(const struct subprocess *e)
{
	int count;

	return ioctl(e->output, FIONREAD, &count) == 0 && count > e->output_max;
}

static void
on_tick(int fd, short what, void *arg)
{
	struct subprocess *e = arg;

	if (overflows(e))
		e->killed = TOO_MUCH;
	else if (++e->ticks == SUBPROCESS_SECONDS * TICKS_PER_SECOND)
		e->killed = TOO_SLOW;
	if (e->killed != NULL)
		kill_all(e);
	else
		timer_start(&e->timer, SECOND / TICKS_PER_SECOND);
}

static void
close_open(int fd)
{
	if (fd != -1)
		close(fd);
}

int
subprocess_start(struct daemon *d, struct subprocess *e, char *const *argv,
    struct error *err)
{
	int output[] = { -1, -1 }, excuse[] = { -1, -1 };
	pid_t pid = -1;

	/* What it leaves behind may hold the pipe open, so no reader waits. */
	if (pipe2(output, O_CLOEXEC) == -1 ||
	    fcntl(output[0], F_SETFL, O_NONBLOCK) == -1 ||
	    pipe2(excuse, O_NONBLOCK | O_CLOEXEC) == -1 ||
	    (pid = spawn(argv, output[1], excuse[1])) == -1) {
		fail_errno(err, "cannot start it");
		close_open(output[0]);
		close_open(excuse[0]);
	}
	close_open(output[1]);
	close_open(excuse[1]);
	if (pid == -1)
		return -1;
	e->pid = pid;
	e->output = output[0];
	e->excuse = excuse[0];
	e->ticks = 0;
	e->killed = NULL;
	evtimer_set(&e->timer, on_tick, e);
	timer_start(&e->timer, SECOND / TICKS_PER_SECOND);
	LIST_INSERT_HEAD(&d->subprocesses, e, entry);
	return 0;
}

static int
judge(const struct subprocess *e, int status, struct error *err)
{
	int error;

	if (read(e->excuse, &error, sizeof(error)) == sizeof(error))
		return fail(err, "cannot run it: %s", strerror(error));
	if (e->killed != NULL)
		return fail(err, "%s, and was killed", e->killed);
	if (WIFSIGNALED(status))
		return fail(err, "it was ended by signal %d (%s)",
		    WTERMSIG(status), strsignal(WTERMSIG(status)));
	if (WEXITSTATUS(status) != 0)
		return fail(err,
		    "it failed with exit status %d; its messages are never "
		    "logged, so run it by hand to see them",
		    WEXITSTATUS(status));
	return overflows(e) ? fail(err, TOO_MUCH) : 0;
}

static void
forget(struct subprocess *e)
{
	LIST_REMOVE(e, entry);
	evtimer_del(&e->timer);
	close(e->excuse);
	e->pid = 0;
}

void
subprocesses_reap(struct daemon *d)
{
	struct subprocess *e;
	struct error err;
	int status, result;

	/* done() may change the list, so each search starts afresh. */
	for (;;) {
		LIST_FOREACH(e, &d->subprocesses, entry)
			if (waitpid(e->pid, &status, WNOHANG) == e->pid)
				break;
		if (e == NULL)
			return;
		kill(-e->pid, SIGKILL);
		if ((result = judge(e, status, &err)) == -1)
			close(e->output);
		forget(e);
		e->done(e, result == 0 ? e->output : -1,
		    result == 0 ? NULL : err.text);
	}
}

void
subprocesses_abandon(struct daemon *d)
{
	struct subprocess *e;

	while ((e = LIST_FIRST(&d->subprocesses)) != NULL) {
		kill_all(e);
		close(e->output);
		forget(e);
	}
}
