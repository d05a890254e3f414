/* pledge(2) and unveil(2). Both hold for every thread of a process. */
#include <sys/types.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include <unistd.h>

#include "common/sandbox/sandbox.h"

static const struct {
	const char *promises;
	const char *path, *access; /* for unveil(2), or NULL */
} roles[] = {
	[SANDBOX_PARENT] = { "stdio rpath wpath cpath fattr chown flock inet "
			     "unix getpw proc exec ps sendfd",
	    NULL, NULL },
	[SANDBOX_STARTING] = { NULL, NULL, NULL },
	/* "unix" is enough for accept(2) on TCP, and "inet" could connect. */
	[SANDBOX_FRONTEND] = { "stdio unix recvfd", "/", "" },
	[SANDBOX_DISCOVERY] = { "stdio unix recvfd", "/", "" },
	[SANDBOX_RELAY] = { "stdio unix recvfd", "/", "" },
	[SANDBOX_REPLICATOR] = { "stdio recvfd", "/", "" },
	[SANDBOX_DISCOVERER] = { "stdio recvfd", "/", "" },
	/* "dns" allows the resolver's own files, and port 53. */
	[SANDBOX_RESOLVER] = { "stdio dns", NULL, NULL },
	/* SQLite looks at its files by name, and removes its log on closing. */
	[SANDBOX_VERIFIER] = { "stdio unix recvfd flock rpath cpath", ".",
	    "rc" },
	[SANDBOX_TOOL] = { "stdio recvfd", "/", "" },
	[SANDBOX_TOOL_SAVING] = { "stdio rpath cpath", ".", "rc" },
};

const bool sandbox_bars_locking = true;

static bool pledged;

/*
 * Any pledge lets a process signal its own group. avectl stays in its group,
 * where the terminal's interrupt must reach it.
 */
static int
leave_group(enum sandbox_role role)
{
	if (role == SANDBOX_PARENT || role == SANDBOX_TOOL ||
	    role == SANDBOX_TOOL_SAVING)
		return 0;
	return setpgid(0, 0);
}

const char *
sandbox_enter(enum sandbox_role role, struct error *err)
{
	struct rlimit none = { 0, 0 };
	const char *words =
	    roles[role].path != NULL ? "pledge, unveil" : "pledge";

	if (pledged)
		return words;
	if (setrlimit(RLIMIT_CORE, &none) == -1) {
		fail_errno(err, "cannot turn off core dumps");
		return NULL;
	}
	if (roles[role].promises == NULL)
		return "no core dumps";
	/* Without the unveil promise, this is the last word on paths. */
	if (leave_group(role) == -1 ||
	    (roles[role].path != NULL &&
		unveil(roles[role].path, roles[role].access) == -1) ||
	    pledge(roles[role].promises, NULL) == -1) {
		fail_errno(err, "cannot enter the sandbox");
		return NULL;
	}
	pledged = true;
	return words;
}

int
sandbox_isolate(void)
{
	return 0;
}

int
sandbox_adopt(int fd)
{
	struct stat st;

	return fstat(fd, &st) == -1 || S_ISDIR(st.st_mode) ? -1 : 0;
}

int
sandbox_lock(void *p, size_t len)
{
	/* No promise covers mlock(2). OpenBSD encrypts swap by default. */
	return pledged ? -1 : mlock(p, len);
}

int
sandbox_lock_heap(void)
{
	return mlockall(MCL_CURRENT);
}
