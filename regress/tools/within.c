/*
 * within CONDITION ... COMMAND: runs a command in other circumstances.
 *
 * uid=N	as that user and group
 * files=N	with that many descriptors
 * locked=N	with that many bytes of locked memory
 * terminal	on a terminal, which our own input and output stand for
 */
#include <sys/types.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include <fcntl.h>
#include <grp.h>
#include <poll.h>

#include "common/util/file.h"
#include "regress/tools/kit.h"

static void
limit(int resource, const char *text)
{
	struct rlimit to = { kit_number(text), kit_number(text) };

	CHECK(setrlimit(resource, &to) == 0);
}

static void
become(const char *text)
{
	gid_t id = (gid_t)kit_number(text);

	CHECK(setgroups(1, &id) == 0 && setgid(id) == 0 && setuid(id) == 0);
}

static bool
copy(int from, int to)
{
	char bytes[4096];
	ssize_t n = read(from, bytes, sizeof(bytes));

	return n > 0 && file_write(to, bytes, (size_t)n) == 0;
}

/* Only the child returns. */
static void
attach_terminal(void)
{
	int master = posix_openpt(O_RDWR | O_NOCTTY), slave, status;
	struct pollfd p[] = { { master, POLLIN, 0 },
		{ STDIN_FILENO, POLLIN, 0 } };
	pid_t pid;

	CHECK(master != -1 && grantpt(master) == 0 && unlockpt(master) == 0);
	CHECK((slave = open(ptsname(master), O_RDWR | O_NOCTTY)) != -1);
	CHECK((pid = fork()) != -1);
	if (pid == 0) {
		CHECK(setsid() != -1 && ioctl(slave, TIOCSCTTY, 0) != -1);
		for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
			CHECK(dup2(slave, fd) == fd);
		closefrom(STDERR_FILENO + 1);
		return;
	}
	close(slave);
	while (poll(p, nitems(p), -1) > 0 &&
	    (p[0].revents == 0 || copy(master, STDOUT_FILENO)))
		if (p[1].revents != 0 && !copy(STDIN_FILENO, master))
			p[1].fd = -1;
	CHECK(waitpid(pid, &status, 0) == pid && WIFEXITED(status));
	exit(WEXITSTATUS(status));
}

int
main(int argc, char **argv)
{
	for (argv++; *argv != NULL; argv++) {
		if (strncmp(*argv, "uid=", 4) == 0)
			become(*argv + 4);
		else if (strncmp(*argv, "files=", 6) == 0)
			limit(RLIMIT_NOFILE, *argv + 6);
		else if (strncmp(*argv, "locked=", 7) == 0)
			limit(RLIMIT_MEMLOCK, *argv + 7);
		else if (strcmp(*argv, "terminal") == 0)
			attach_terminal();
		else {
			execvp(*argv, argv);
			err(127, "%s", *argv);
		}
	}
	errx(2, "no command");
}
