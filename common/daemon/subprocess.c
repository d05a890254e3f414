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
#define ERRNO_FD 3
#define DIGITS(n) #n
#define IN_WORDS(n) DIGITS(n)
#define TOO_SLOW "it did not finish within " IN_WORDS(SUBPROCESS_SECONDS) " s"
#define TOO_MUCH "it printed too much"

/* Returns only on failure, with the descriptor on which to report errno. */
static int
execute(char *const *argv, int output, int errno_fd)
{
	sigset_t none;
	int null;

	/* Discard standard error: it might show a key in some form. */
	if (setsid() == -1 || (null = open("/dev/null", O_RDWR)) == -1 ||
	    dup2(null, STDIN_FILENO) == -1 ||
	    dup2(output, STDOUT_FILENO) == -1 ||
	    dup2(null, STDERR_FILENO) == -1 || dup2(errno_fd, ERRNO_FD) == -1 ||
	    fcntl(ERRNO_FD, F_SETFD, FD_CLOEXEC) == -1)
		return errno_fd;
	closefrom(ERRNO_FD + 1);
	for (int number = 1; number < NSIG; number++)
		signal(number, SIG_DFL);
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
	/* Ends the program even if the parent has been killed. */
	alarm(2 * SUBPROCESS_SECONDS);
	execv(argv[0], argv);
	return ERRNO_FD;
}

static pid_t
spawn(char *const *argv, int output, int errno_fd)
{
	sigset_t all, old;
	int error;
	pid_t pid;

	/* Our handlers would report the child's signals to our own loop. */
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &old);
	if ((pid = fork()) == 0) {
		errno_fd = execute(argv, output, errno_fd);
		error = errno;
		file_write(errno_fd, &error, sizeof(error));
		_exit(127);
	}
	pthread_sigmask(SIG_SETMASK, &old, NULL);
	return pid;
}

/* The program may not have made its process group yet, so kill both. */
static void
kill_all(const struct subprocess *s)
{
	kill(s->pid, SIGKILL);
	kill(-s->pid, SIGKILL);
}

static bool
overflows(const struct subprocess *s)
{
	int count;

	return ioctl(s->output, FIONREAD, &count) == 0 && count > s->output_max;
}

static void
on_tick(int fd, short what, void *arg)
{
	struct subprocess *s = arg;

	if (overflows(s))
		s->killed = TOO_MUCH;
	else if (++s->ticks == SUBPROCESS_SECONDS * TICKS_PER_SECOND)
		s->killed = TOO_SLOW;
	if (s->killed != NULL)
		kill_all(s);
	else
		timer_start(&s->timer, SECOND / TICKS_PER_SECOND);
}

static void
close_open(int fd)
{
	if (fd != -1)
		close(fd);
}

int
subprocess_start(struct daemon *d, struct subprocess *s, char *const *argv,
    struct error *err)
{
	int output[] = { -1, -1 }, errno_fd[] = { -1, -1 };
	pid_t pid = -1;

	/* The program's children may keep the pipe open, so never block. */
	if (pipe2(output, O_CLOEXEC) == -1 ||
	    fcntl(output[0], F_SETFL, O_NONBLOCK) == -1 ||
	    pipe2(errno_fd, O_NONBLOCK | O_CLOEXEC) == -1 ||
	    (pid = spawn(argv, output[1], errno_fd[1])) == -1) {
		fail_errno(err, "cannot start it");
		close_open(output[0]);
		close_open(errno_fd[0]);
	}
	close_open(output[1]);
	close_open(errno_fd[1]);
	if (pid == -1)
		return -1;
	s->pid = pid;
	s->output = output[0];
	s->errno_fd = errno_fd[0];
	s->ticks = 0;
	s->killed = NULL;
	evtimer_set(&s->timer, on_tick, s);
	timer_start(&s->timer, SECOND / TICKS_PER_SECOND);
	LIST_INSERT_HEAD(&d->subprocesses, s, entry);
	return 0;
}

static int
check_exit(const struct subprocess *s, int status, struct error *err)
{
	int error;

	if (read(s->errno_fd, &error, sizeof(error)) == sizeof(error))
		return fail(err, "cannot run it: %s", strerror(error));
	if (s->killed != NULL)
		return fail(err, "%s, and was killed", s->killed);
	if (WIFSIGNALED(status))
		return fail(err, "it was ended by signal %d (%s)",
		    WTERMSIG(status), strsignal(WTERMSIG(status)));
	if (WEXITSTATUS(status) != 0)
		return fail(err,
		    "it failed with exit status %d; its messages are never "
		    "logged, so run it by hand to see them",
		    WEXITSTATUS(status));
	return overflows(s) ? fail(err, TOO_MUCH) : 0;
}

static void
forget(struct subprocess *s)
{
	LIST_REMOVE(s, entry);
	evtimer_del(&s->timer);
	close(s->errno_fd);
	s->pid = 0;
}

void
subprocesses_reap(struct daemon *d)
{
	struct subprocess *s;
	struct error err;
	int status, result;

	/* done() may change the list, so each search starts afresh. */
	for (;;) {
		LIST_FOREACH(s, &d->subprocesses, entry)
			if (waitpid(s->pid, &status, WNOHANG) == s->pid)
				break;
		if (s == NULL)
			return;
		kill(-s->pid, SIGKILL);
		if ((result = check_exit(s, status, &err)) == -1)
			close(s->output);
		forget(s);
		s->done(s, result == 0 ? s->output : -1,
		    result == 0 ? NULL : err.text);
	}
}

void
subprocesses_abandon(struct daemon *d)
{
	struct subprocess *s;

	while ((s = LIST_FIRST(&d->subprocesses)) != NULL) {
		kill_all(s);
		close(s->output);
		forget(s);
	}
}
