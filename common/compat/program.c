#include <fcntl.h>

#include "common/compat/program.h"

#ifdef __OpenBSD__

/* There is no fexecve(2). */
int
program_open(const char *path)
{
	return -1;
}

#else

#ifndef O_EXEC
#define O_EXEC O_PATH
#endif

int
program_open(const char *path)
{
	return open(path, O_EXEC | O_CLOEXEC);
}

#endif

void
program_exec(int fd, const char *path, char *const *argv)
{
#ifndef __OpenBSD__
	extern char **environ;

	if (fd != -1) {
		fexecve(fd, argv, environ);
		return;
	}
#endif
	execv(path, argv);
}
