/* fstat(2) without a path, which the Linux sandbox can allow. */
#include <sys/types.h>
#include <sys/stat.h>
#ifdef __linux__
#include <sys/syscall.h>
#endif

#include "common/compat/compat.h"

int
fd_stat(int fd, struct stat *st)
{
#if HAVE_PLAIN_FSTAT
	return (int)syscall(SYS_fstat, fd, st);
#else
	return fstat(fd, st);
#endif
}
