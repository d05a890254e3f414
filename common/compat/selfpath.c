/* Finds the path of the running program. */
#include <sys/types.h>
#ifdef __FreeBSD__
#include <sys/sysctl.h>
#endif

#include <errno.h>
#include <limits.h>
#include <stdio.h>

#include "common/compat/compat.h"

/* Repeats the search by which a shell found the program. */
static int
search(const char *argv0, char *path)
{
	char candidate[PATH_MAX];
	const char *dir = getenv("PATH");
	size_t len;
	int n;

	if (strchr(argv0, '/') != NULL)
		return realpath(argv0, path) == NULL ? -1 : 0;
	for (; dir != NULL && *dir != '\0'; dir += len + (dir[len] == ':')) {
		len = strcspn(dir, ":");
		n = snprintf(candidate, sizeof(candidate), "%.*s/%s", (int)len,
		    dir, argv0);
		if (dir[0] == '/' && n > 0 && (size_t)n < sizeof(candidate) &&
		    access(candidate, X_OK) == 0)
			return realpath(candidate, path) == NULL ? -1 : 0;
	}
	errno = ENOENT;
	return -1;
}

int
self_path(const char *argv0, char *path)
{
#if defined(__linux__)
	if (realpath("/proc/self/exe", path) != NULL)
		return 0;
#elif defined(__FreeBSD__)
	int mib[] = { CTL_KERN, KERN_PROC, KERN_PROC_PATHNAME, -1 };
	size_t len = PATH_MAX;

	if (sysctl(mib, nitems(mib), path, &len, NULL, 0) == 0)
		return 0;
#endif
	return search(argv0, path);
}
