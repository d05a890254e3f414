/*
 * An allow-list. A call that is not on it fails, since the next release of a
 * library may well try one, and carry on without it. Only calls that no library
 * makes innocently end the process.
 */
#include <sys/types.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>

#include <linux/net.h>

#include <errno.h>
#include <fcntl.h>
#include <seccomp.h>

#include "common/sandbox/filter.h"

#define FRONTEND (1U << SANDBOX_FRONTEND)
#define VERIFIER (1U << SANDBOX_VERIFIER)
#define RELAY (1U << SANDBOX_RELAY)
#define DISCOVERY (1U << SANDBOX_DISCOVERY | RELAY)
#define REPLICATOR (1U << SANDBOX_REPLICATOR)
#define DISCOVERER (1U << SANDBOX_DISCOVERER)
#define RESOLVER (1U << SANDBOX_RESOLVER)
#define SAVING (1U << SANDBOX_TOOL_SAVING)
#define TOOLS (1U << SANDBOX_TOOL | SAVING)
#define SERVERS (FRONTEND | VERIFIER | DISCOVERY)
#define CLIENTS (DISCOVERY | REPLICATOR | DISCOVERER | RESOLVER | TOOLS)
#define ALL (SERVERS | CLIENTS)

/* To a library this means an older kernel, so it looks for another way. */
#define UNLISTED SCMP_ACT_ERRNO(ENOSYS)

/* Some architectures have several names for a call, so a rule takes a list. */
struct rule {
	unsigned int roles;
	const char *calls;
	uint32_t action;
	uint32_t arg, mask, value; /* the low half of an argument, if mask */
};

/* clang-format off */
#define ALLOW(roles, calls) { roles, calls, SCMP_ACT_ALLOW, 0, 0, 0 }
#define ALLOW_WITH(roles, calls, arg, value) \
	{ roles, calls, SCMP_ACT_ALLOW, arg, UINT32_MAX, value }
#define ALLOW_WITHOUT(roles, calls, arg, bits) \
	{ roles, calls, SCMP_ACT_ALLOW, arg, bits, 0 }
#define DENY(calls) { ALL & ~RESOLVER, calls, SCMP_ACT_ERRNO(EACCES), 0, 0, 0 }
#define KILL(calls) { ALL, calls, SCMP_ACT_KILL_PROCESS, 0, 0, 0 }
/* clang-format on */

static const struct rule rules[] = {
	ALLOW(ALL, "read readv write writev recvmsg close"),
	/* MSG_FASTOPEN would be connect(2) by another name. */
	ALLOW_WITHOUT(ALL, "sendmsg", 2, MSG_FASTOPEN),
	ALLOW_WITHOUT(CLIENTS, "send sendto", 3, MSG_FASTOPEN),
	ALLOW(CLIENTS, "recv recvfrom poll ppoll ppoll_time64"),
	ALLOW(SERVERS | REPLICATOR | DISCOVERER | RESOLVER,
	    "epoll_wait epoll_pwait epoll_pwait2 epoll_ctl"),
	ALLOW(SERVERS, "accept4"),
	/* SHUT_RD would end a listener for every process that shares it. */
	ALLOW_WITH(FRONTEND | DISCOVERY, "shutdown", 1, SHUT_WR),
	ALLOW_WITH(VERIFIER | DISCOVERY, "getsockopt", 2, SO_PEERCRED),
	ALLOW_WITH(CLIENTS, "getsockopt", 2, SO_ERROR),
#if defined(__i386__) || defined(__s390__)
	/* Here libc passes arguments in memory, which seccomp cannot see. */
	ALLOW_WITH(ALL, "socketcall", 0, SYS_SENDMSG),
	ALLOW_WITH(ALL, "socketcall", 0, SYS_GETSOCKOPT),
	ALLOW_WITH(CLIENTS, "socketcall", 0, SYS_SEND),
	ALLOW_WITH(CLIENTS, "socketcall", 0, SYS_SENDTO),
	ALLOW_WITH(FRONTEND | DISCOVERY, "socketcall", 0, SYS_SHUTDOWN),
#endif
	ALLOW(RELAY, "getsockname splice"),
	/* libcurl looks at each socket, and sees that it does not block. */
	ALLOW(REPLICATOR, "getsockname getpeername"),
	ALLOW_WITH(REPLICATOR, "fcntl fcntl64", 1, F_GETFL),
	ALLOW_WITH(REPLICATOR, "fcntl fcntl64", 1, F_SETFL),
	/*
	 * libcurl 7.88 connects a socket that it was told is connected, and
	 * gives up at any error but this. The call is never made.
	 */
	{ REPLICATOR, "connect", SCMP_ACT_ERRNO(EINPROGRESS), 0, 0, 0 },
	ALLOW(ALL, "fstat fstat64"),
	ALLOW_WITH(TOOLS, "ioctl", 1, TCGETS),

	ALLOW(ALL, "brk mremap munmap"),
	ALLOW_WITHOUT(ALL, "mmap2", 2, PROT_EXEC),
#ifdef __s390__
	ALLOW(ALL, "mmap"), /* whose arguments are in memory too */
#elif !defined(__i386__)
	ALLOW_WITHOUT(ALL, "mmap", 2, PROT_EXEC),
#endif
	ALLOW_WITH(ALL, "madvise", 2, MADV_DONTNEED),
	ALLOW(VERIFIER, "mlock"),

	ALLOW(ALL, "futex futex_time64 getrandom"),
	ALLOW(ALL, "getpid"),  /* OpenSSL's check for a fork */
	ALLOW(ALL, "sysinfo"), /* glibc's qsort(3) */
	ALLOW(ALL, "time gettimeofday clock_gettime clock_gettime64"),
	ALLOW(ALL, "restart_syscall sigreturn rt_sigreturn exit_group"),

	ALLOW(VERIFIER, "pread64 pwrite64 ftruncate ftruncate64 fdatasync"),
	ALLOW(VERIFIER | TOOLS, "fsync"),
	ALLOW_WITH(VERIFIER, "fcntl fcntl64", 1, F_GETLK),
	ALLOW_WITH(VERIFIER, "fcntl fcntl64", 1, F_SETLK),
	ALLOW(SAVING, "renameat renameat2 unlinkat"),

	/* getaddrinfo(3) loads the modules that nsswitch.conf names. */
	ALLOW_WITHOUT(RESOLVER, "openat", 2, O_ACCMODE | O_CREAT | O_TRUNC),
	ALLOW_WITHOUT(RESOLVER, "open", 1, O_ACCMODE | O_CREAT | O_TRUNC),
	ALLOW(RESOLVER,
	    "newfstatat fstatat64 statx stat stat64 access faccessat"),
	ALLOW(RESOLVER,
	    "lseek _llseek pread64 mmap mmap2 mprotect uname gettid"),
	ALLOW(RESOLVER,
	    "socket socketcall bind connect sendmmsg getsockname setsockopt"),
	ALLOW(RESOLVER, "rt_sigprocmask getuid geteuid getgid getegid"),
	ALLOW_WITH(RESOLVER, "ioctl", 1, FIONREAD),
	ALLOW_WITH(RESOLVER, "fcntl fcntl64", 1, F_GETFL),
	ALLOW_WITH(RESOLVER, "fcntl fcntl64", 1, F_SETFL),

	/* SQLite and libssl try these, and carry on without them. */
	DENY("open openat access faccessat faccessat2 stat stat64 unlink"),
#if HAVE_PLAIN_FSTAT
	DENY("newfstatat statx"),
#else
	/* Here fstat(3) is one of these, and no filter can see the path. */
	ALLOW_WITH(ALL, "newfstatat fstatat64", 3, AT_EMPTY_PATH),
	ALLOW_WITH(ALL, "statx", 2, AT_EMPTY_PATH | AT_NO_AUTOMOUNT),
#endif

	KILL("execve execveat ptrace process_vm_readv process_vm_writev"),
	KILL("chroot pivot_root mount umount2 setns unshare"),
	KILL("init_module finit_module delete_module kexec_load reboot"),

#ifdef WITH_SANITIZERS
	ALLOW(ALL, "gettid madvise sched_yield sigaltstack rt_sigprocmask"),
	ALLOW(ALL, "pipe2"),
	ALLOW_WITHOUT(ALL, "mprotect", 2, PROT_EXEC),
#endif
};

/* A call that libseccomp or this architecture lacks stays unlisted. */
static int
add_rule(scmp_filter_ctx filter, const struct rule *r)
{
	const struct scmp_arg_cmp test = { r->arg, SCMP_CMP_MASKED_EQ, r->mask,
		r->value };
	char list[128], *rest = list, *name;
	int call, result = 0;

	if (strlcpy(list, r->calls, sizeof(list)) >= sizeof(list))
		return -E2BIG;
	while (result == 0 && (name = strsep(&rest, " ")) != NULL)
		if ((call = seccomp_syscall_resolve_name(name)) !=
		    __NR_SCMP_ERROR)
			result = seccomp_rule_add_array(filter, r->action, call,
			    r->mask != 0, &test);
	return result;
}

static int
load(scmp_filter_ctx filter, enum sandbox_role role)
{
	int result = seccomp_attr_set(filter, SCMP_FLTATR_ACT_BADARCH,
	    SCMP_ACT_KILL_PROCESS);

	if (result == 0)
		result = seccomp_attr_set(filter, SCMP_FLTATR_API_SYSRAWRC, 1);
	for (size_t i = 0; result == 0 && i < nitems(rules); i++)
		if (rules[i].roles & 1U << role)
			result = add_rule(filter, &rules[i]);
	return result == 0 ? seccomp_load(filter) : result;
}

int
filter_enter(enum sandbox_role role)
{
	scmp_filter_ctx filter = seccomp_init(UNLISTED);
	int result = filter != NULL ? load(filter, role) : -ENOMEM;

	seccomp_release(filter);
	errno = -result;
	return result == 0 ? 0 : -1;
}
