#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "common/compat/splice.h"

#ifdef __linux__
int
splice_open(int ends[2], size_t size)
{
	if (pipe2(ends, O_NONBLOCK | O_CLOEXEC) == -1)
		return -1;
	/* If this fails, a smaller pipe only takes more calls. */
	(void)fcntl(ends[0], F_SETPIPE_SZ, (int)size);
	return 0;
}

ssize_t
splice_move(int from, int to, size_t most)
{
	return splice(from, NULL, to, NULL, most, SPLICE_F_NONBLOCK);
}
#else
int
splice_open(int ends[2], size_t size)
{
	errno = ENOSYS;
	return -1;
}

ssize_t
splice_move(int from, int to, size_t most)
{
	errno = ENOSYS;
	return -1;
}
#endif
