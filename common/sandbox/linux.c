/* Landlock where the kernel has it, and always a seccomp filter. */
#include <sys/types.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <linux/landlock.h>

#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <time.h>

#include "common/sandbox/filter.h"

const bool sandbox_bars_locking = false;

static long
allow_beneath(long ruleset, const char *path, uint64_t rights)
{
	struct landlock_path_beneath_attr rule = { rights,
		open(path, O_PATH | O_CLOEXEC) };
	long result;

	if (rule.parent_fd == -1)
		return -1;
	result = syscall(SYS_landlock_add_rule, ruleset,
	    LANDLOCK_RULE_PATH_BENEATH, &rule, 0);
	close(rule.parent_fd);
	return result;
}

/* resolv.conf may be replaced, or be a link into /run. */
static long
allow_resolving(long ruleset, long version)
{
	static const char *const folders[] = { "/etc", "/lib", "/run", "/usr" };
	/* The right to connect, and the rule for ports, which old headers lack.
	 */
	const uint64_t dns[] = { 2, 53 };
	const int port_rule = 2;

	for (size_t i = 0; i < nitems(folders); i++)
		if (allow_beneath(ruleset, folders[i],
			LANDLOCK_ACCESS_FS_READ_FILE) == -1 &&
		    errno != ENOENT)
			return -1;
	return version >= 4 ?
	    syscall(SYS_landlock_add_rule, ruleset, port_rule, dns, 0) :
	    0;
}

/* Denies all that this kernel's Landlock can. 1, 0 if it has none, or -1. */
static int
enter_landlock(enum sandbox_role role)
{
	/* How many rights over files each version of the interface knows. */
	static const int file_rights[] = { 0, 13, 14, 15, 15, 16 };
	struct {
		uint64_t files, network, scopes;
	} denied = { 0, 0, 0 };
	long version, fd, result;

	version = syscall(SYS_landlock_create_ruleset, NULL, 0,
	    LANDLOCK_CREATE_RULESET_VERSION);
	if (version < 1)
		return 0;
	denied.files = (UINT64_C(1) << file_rights[MINIMUM(version, 5)]) - 1;
	denied.network = version >= 4 ? 3 : 0; /* TCP bind and connect */
	denied.scopes = version >= 6 ? 3 : 0; /* abstract sockets and signals */
	fd = syscall(SYS_landlock_create_ruleset, &denied, sizeof(denied), 0);
	if (fd == -1)
		return -1;
	/* To a rename within one folder, these are all that Landlock asks for.
	 */
	if (role == SANDBOX_TOOL_SAVING)
		result = allow_beneath(fd, ".",
		    LANDLOCK_ACCESS_FS_MAKE_REG |
			LANDLOCK_ACCESS_FS_REMOVE_FILE);
	else
		result =
		    role == SANDBOX_RESOLVER ? allow_resolving(fd, version) : 0;
	if (result == 0)
		result = syscall(SYS_landlock_restrict_self, fd, 0);
	close((int)fd);
	return result == -1 ? -1 : 1;
}

static void
tune_allocator(void)
{
#ifdef __GLIBC__
	/* More arenas would need mprotect(2), and files under /proc. */
	mallopt(M_ARENA_MAX, 1);
	/* Otherwise each request's TLS buffers shrink and regrow the heap. */
	mallopt(M_TRIM_THRESHOLD, 8 << 20);
#endif
}

const char *
sandbox_enter(enum sandbox_role role, struct error *err)
{
	struct rlimit none = { 0, 0 };
	int landlock = 0;

	if (setrlimit(RLIMIT_CORE, &none) == -1 ||
	    prctl(PR_SET_DUMPABLE, 0, 0, 0, 0) == -1 ||
	    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == -1) {
		fail_errno(err, "cannot shield the process");
		return NULL;
	}
	if (role == SANDBOX_STARTING) {
		/* fexecve(3) may have named the process after a descriptor. */
		prctl(PR_SET_NAME, program_invocation_short_name, 0, 0, 0);
		tune_allocator();
		/* Even gmtime(3) would open the time zone's file later. */
		tzset();
	}
	if (role == SANDBOX_PARENT || role == SANDBOX_STARTING)
		return "no_new_privs";
	if ((landlock = enter_landlock(role)) == -1) {
		fail_errno(err, "cannot enter Landlock");
		return NULL;
	}
	if (filter_enter(role) == -1) {
		fail_errno(err, "cannot enter the seccomp sandbox");
		return NULL;
	}
	return landlock ? "seccomp, Landlock" : "seccomp";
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

	/* A folder would lead out of the chroot. */
	return fd_stat(fd, &st) == -1 || S_ISDIR(st.st_mode) ? -1 : 0;
}

int
sandbox_lock(void *p, size_t len)
{
	return mlock(p, len);
}

int
sandbox_lock_heap(void)
{
#ifdef __GLIBC__
	/* mlockall(2) would count the libraries, and pass the usual limit. */
	size_t len = mallinfo2().arena;

	return mlock((char *)sbrk(0) - len, len);
#else
	return mlockall(MCL_CURRENT);
#endif
}
