/* Capsicum, with the rights of each descriptor cut to what its kind needs. */
#include <sys/param.h>
#include <sys/capsicum.h>
#include <sys/jail.h>
#include <sys/mman.h>
#include <sys/procctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>

#include <errno.h>
#include <fcntl.h>
#include <time.h>

#include "common/sandbox/sandbox.h"

/* Descriptors are low when a role enters; higher ones are closed. */
#define DESCRIPTORS_MAX 1024
#define NOBODY 65534

const bool sandbox_bars_locking = false;

static bool entered;
static enum sandbox_role entered_as = SANDBOX_FRONTEND;

static void
socket_rights(int fd, cap_rights_t *rights)
{
	socklen_t len = sizeof(int);
	int listening = 0;

	/* An accepted socket inherits the rights of its listener. */
	cap_rights_set(rights, CAP_RECV, CAP_SEND, CAP_EVENT, CAP_SHUTDOWN,
	    CAP_GETSOCKOPT, CAP_GETSOCKNAME);
	if (getsockopt(fd, SOL_SOCKET, SO_ACCEPTCONN, &listening, &len) == 0 &&
	    listening)
		cap_rights_set(rights, CAP_ACCEPT);
}

static int
limit(int fd, const struct stat *st, enum sandbox_role role)
{
	int flags = fcntl(fd, F_GETFL);
	cap_rights_t rights;

	cap_rights_init(&rights, CAP_FSTAT);
	/* libcurl looks at each socket, and sees that it does not block. */
	if (S_ISSOCK(st->st_mode) && role == SANDBOX_REPLICATOR)
		cap_rights_set(&rights, CAP_GETPEERNAME, CAP_FCNTL);
	if (S_ISSOCK(st->st_mode))
		socket_rights(fd, &rights);
	else if (S_ISDIR(st->st_mode)) {
		if (role == SANDBOX_TOOL_SAVING)
			cap_rights_set(&rights, CAP_RENAMEAT_SOURCE,
			    CAP_RENAMEAT_TARGET, CAP_UNLINKAT, CAP_FSYNC);
	} else if (!S_ISREG(st->st_mode)) /* a pipe, a terminal or a kqueue */
		cap_rights_set(&rights, CAP_READ, CAP_WRITE, CAP_EVENT,
		    CAP_KQUEUE);
	else if (role == SANDBOX_VERIFIER)
		cap_rights_set(&rights, CAP_PREAD, CAP_PWRITE, CAP_FLOCK,
		    CAP_FSYNC, CAP_FTRUNCATE);
	else if ((flags & O_ACCMODE) == O_RDONLY)
		cap_rights_set(&rights, CAP_READ);
	else
		cap_rights_set(&rights, CAP_WRITE, CAP_FSYNC);
	/* ENOTCAPABLE: whoever gave it to us had already taken more away. */
	return cap_rights_limit(fd, &rights) == -1 && errno != ENOTCAPABLE ?
	    -1 :
	    0;
}

/*
 * No limit binds root. The role that saves needs root's rights over its folder,
 * so it could take the rest back, and must be given nothing to parse.
 */
static int
leave_root(enum sandbox_role role)
{
	uid_t acting = role == SANDBOX_TOOL_SAVING ? geteuid() : NOBODY;
	gid_t gid = NOBODY;

	if (geteuid() != 0)
		return 0;
	if (sandbox_isolate() == -1 || setgroups(1, &gid) == -1 ||
	    setresgid(gid, gid, gid) == -1)
		return -1;
	return setresuid(NOBODY, acting, acting);
}

static int
enter_capsicum(enum sandbox_role role)
{
	/* For socket buffers, zero would mean no limit. */
	struct rlimit none = { 0, 0 }, one_byte = { 1, 1 };
	struct stat st;

	closefrom(DESCRIPTORS_MAX);
	for (int fd = 0; fd < DESCRIPTORS_MAX; fd++)
		if (fstat(fd, &st) == 0 && limit(fd, &st, role) == -1)
			return -1;
	/*
	 * Capability mode alone would allow fork(2), and socket(2), after which
	 * listen(2) opens a port. A new socket needs buffers; those of accepted
	 * and handed ones are reserved under another's limit.
	 */
	if (leave_root(role) == -1 || setrlimit(RLIMIT_NPROC, &none) == -1 ||
	    setrlimit(RLIMIT_SBSIZE, &one_byte) == -1)
		return -1;
	return cap_enter();
}

const char *
sandbox_enter(enum sandbox_role role, struct error *err)
{
	struct rlimit none = { 0, 0 };
	int untraced = PROC_TRACE_CTL_DISABLE;

	/* Capability mode holds for every thread. */
	if (entered)
		return "Capsicum";
	/* EBUSY: whoever started us is tracing already, and so is trusted. */
	if (setrlimit(RLIMIT_CORE, &none) == -1 ||
	    (procctl(P_PID, getpid(), PROC_TRACE_CTL, &untraced) == -1 &&
		errno != EBUSY)) {
		fail_errno(err, "cannot shield the process");
		return NULL;
	}
	tzset();
	if (role == SANDBOX_PARENT || role == SANDBOX_STARTING)
		return "no tracing";
	/* Capability mode would bar both its files and its name servers. */
	if (role == SANDBOX_RESOLVER) {
		if (setrlimit(RLIMIT_NPROC, &none) == 0 &&
		    setrlimit(RLIMIT_FSIZE, &none) == 0)
			return "no fork, no writes";
		fail_errno(err, "cannot limit the process");
		return NULL;
	}
	if (enter_capsicum(role) == -1) {
		fail_errno(err, "cannot enter capability mode");
		return NULL;
	}
	entered = true;
	entered_as = role;
	return "Capsicum";
}

static size_t
add_setting(struct iovec *list, size_t n, char *name, void *value, size_t len)
{
	list[n++] = (struct iovec){ name, strlen(name) + 1 };
	list[n++] = (struct iovec){ value, len };
	return n;
}

static int
enter_jail(bool may_lock)
{
	char path[] = "path", root[] = "/", ip4[] = "ip4", ip6[] = "ip6";
	char lock[] = "allow.mlock";
	int off = JAIL_SYS_DISABLE;
	struct iovec list[8];
	size_t n = add_setting(list, 0, path, root, sizeof(root));

	/* A kernel refuses the setting of a protocol that it lacks. */
	if (feature_present("inet"))
		n = add_setting(list, n, ip4, &off, sizeof(off));
	if (feature_present("inet6"))
		n = add_setting(list, n, ip6, &off, sizeof(off));
	if (may_lock)
		n = add_setting(list, n, lock, NULL, 0);
	return jail_set(list, (unsigned int)n, JAIL_CREATE | JAIL_ATTACH);
}

/* A jail without addresses, which ends with its process. */
int
sandbox_isolate(void)
{
	/* A jail within a jail cannot be allowed more than the outer one. */
	if (enter_jail(true) != -1 ||
	    (errno == EPERM && enter_jail(false) != -1))
		return 1;
	/* We are in a jail that may have no others, or the kernel has none. */
	return errno == EPERM || errno == ENOSYS ? 0 : -1;
}

int
sandbox_adopt(int fd)
{
	struct stat st;

	if (fstat(fd, &st) == -1 || S_ISDIR(st.st_mode))
		return -1;
	return limit(fd, &st, entered_as);
}

int
sandbox_lock(void *p, size_t len)
{
	return mlock(p, len);
}

int
sandbox_lock_heap(void)
{
	return mlockall(MCL_CURRENT);
}
