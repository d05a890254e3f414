/* Landlock where the kernel has it, and always a seccomp allow-list. */
#include <sys/types.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/landlock.h>
#include <linux/seccomp.h>

#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <time.h>

#include "common/sandbox/sandbox.h"

#if defined(__x86_64__) && !defined(__ILP32__)
#define NATIVE_ARCH AUDIT_ARCH_X86_64
#elif defined(__aarch64__) && defined(__AARCH64EL__)
#define NATIVE_ARCH AUDIT_ARCH_AARCH64
#else
#error "the seccomp filter knows only x86-64 and arm64"
#endif

#define FRONTEND (1U << SANDBOX_FRONTEND)
#define VERIFIER (1U << SANDBOX_VERIFIER)
#define DISCOVERY (1U << SANDBOX_DISCOVERY)
#define SAVING (1U << SANDBOX_TOOL_SAVING)
#define TOOLS (1U << SANDBOX_TOOL | SAVING)
#define SERVERS (FRONTEND | VERIFIER | DISCOVERY)
#define ALL (SERVERS | TOOLS)

/* The first rule that matches decides. A call that matches none kills. */
struct rule {
	unsigned int roles;
	uint32_t call, action;
	uint32_t arg, mask, value; /* the low half of an argument, if mask */
};

#define ALLOW(roles, call)                                    \
	{                                                     \
		roles, SYS_##call, SECCOMP_RET_ALLOW, 0, 0, 0 \
	}
#define ALLOW_MASKED(roles, call, arg, mask, value)                    \
	{                                                              \
		roles, SYS_##call, SECCOMP_RET_ALLOW, arg, mask, value \
	}
#define ALLOW_WITH(roles, call, arg, value) \
	ALLOW_MASKED(roles, call, arg, UINT32_MAX, value)
#define ALLOW_WITHOUT(roles, call, arg, bits) \
	ALLOW_MASKED(roles, call, arg, bits, 0)
#define REFUSE(roles, call)                                            \
	{                                                              \
		roles, SYS_##call, SECCOMP_RET_ERRNO | EACCES, 0, 0, 0 \
	}

static const struct rule rules[] = {
	ALLOW(ALL, read),
	ALLOW(ALL, write),
	ALLOW(ALL, recvmsg),
	/* MSG_FASTOPEN would be connect(2) by another name. */
	ALLOW_WITHOUT(ALL, sendmsg, 2, MSG_FASTOPEN),
	ALLOW_WITHOUT(DISCOVERY | TOOLS, sendto, 3, MSG_FASTOPEN),
	ALLOW(DISCOVERY | TOOLS, recvfrom),
	ALLOW(SERVERS, epoll_pwait),
	ALLOW(SERVERS, epoll_ctl),
	ALLOW(SERVERS, accept4),
	ALLOW(DISCOVERY | TOOLS, ppoll),
#ifdef __x86_64__
	ALLOW(SERVERS, epoll_wait),
	ALLOW(DISCOVERY | TOOLS, poll),
	ALLOW(ALL, time),
#endif
	/* SHUT_RD would end a listener for every process that shares it. */
	ALLOW_WITH(FRONTEND | DISCOVERY, shutdown, 1, SHUT_WR),
	ALLOW_WITH(VERIFIER, getsockopt, 2, SO_PEERCRED),
	ALLOW_WITH(DISCOVERY | TOOLS, getsockopt, 2, SO_ERROR),
	ALLOW(ALL, close),
	ALLOW(ALL, fstat),
	ALLOW_WITH(ALL, newfstatat, 3, AT_EMPTY_PATH),
	ALLOW_WITH(TOOLS, ioctl, 1, TCGETS),

	ALLOW(ALL, brk),
	ALLOW_WITHOUT(ALL, mmap, 2, PROT_EXEC),
	ALLOW(ALL, mremap),
	ALLOW(ALL, munmap),
	ALLOW_WITH(ALL, madvise, 2, MADV_DONTNEED),
	ALLOW(VERIFIER, mlock),
	ALLOW(ALL, futex),
	ALLOW(ALL, getrandom),
	ALLOW(ALL, getpid),  /* OpenSSL's check for a fork */
	ALLOW(ALL, sysinfo), /* glibc's qsort(3) */
	ALLOW(ALL, clock_gettime),
	ALLOW(ALL, gettimeofday),
	ALLOW(ALL, restart_syscall),
	ALLOW(ALL, rt_sigreturn),
	ALLOW(ALL, exit_group),

	ALLOW(VERIFIER, pread64),
	ALLOW(VERIFIER, pwrite64),
	ALLOW(VERIFIER, ftruncate),
	ALLOW(VERIFIER, fdatasync),
	ALLOW(VERIFIER | SAVING, fsync),
	ALLOW_WITH(VERIFIER, fcntl, 1, F_GETLK),
	ALLOW_WITH(VERIFIER, fcntl, 1, F_SETLK),
	ALLOW(SAVING, renameat),
	ALLOW(SAVING, unlinkat),

	/* SQLite tries these by path, and carries on without them. */
	REFUSE(VERIFIER, openat),
	REFUSE(VERIFIER, newfstatat),
	REFUSE(VERIFIER, faccessat),
	REFUSE(VERIFIER, unlinkat),
#ifdef __x86_64__
	REFUSE(VERIFIER, open),
	REFUSE(VERIFIER, stat),
	REFUSE(VERIFIER, access),
	REFUSE(VERIFIER, unlink),
#endif

#ifdef WITH_SANITIZERS
	ALLOW(ALL, gettid),
	ALLOW(ALL, madvise),
	ALLOW(ALL, sched_yield),
	ALLOW(ALL, sigaltstack),
	ALLOW(ALL, rt_sigprocmask),
	ALLOW(ALL, pipe2),
	ALLOW_WITHOUT(ALL, mprotect, 2, PROT_EXEC),
	REFUSE(ALL, ioctl),
	REFUSE(ALL, readlinkat),
#ifdef __x86_64__
	REFUSE(ALL, readlink),
	REFUSE(ALL, open),
	REFUSE(ALL, stat),
#endif
#endif
};

struct program {
	struct sock_filter code[6 * nitems(rules) + 4];
	unsigned short len;
};

static unsigned short
emit(struct program *p, uint16_t op, uint32_t operand)
{
	p->code[p->len] = (struct sock_filter){ .code = op, .k = operand };
	return p->len++;
}

/* Emits a comparison of a field, which jumps to land() if it fails. */
static unsigned short
require(struct program *p, size_t offset, uint32_t mask, uint32_t value)
{
	emit(p, BPF_LD | BPF_W | BPF_ABS, (uint32_t)offset);
	if (mask != UINT32_MAX)
		emit(p, BPF_ALU | BPF_AND | BPF_K, mask);
	return emit(p, BPF_JMP | BPF_JEQ | BPF_K, value);
}

static void
land(struct program *p, unsigned short jump)
{
	p->code[jump].jf = (uint8_t)(p->len - jump - 1);
}

static void
compile_rule(struct program *p, const struct rule *r)
{
	unsigned short call, arg;

	call = arg =
	    require(p, offsetof(struct seccomp_data, nr), UINT32_MAX, r->call);
	if (r->mask != 0)
		arg = require(p,
		    offsetof(struct seccomp_data, args) +
			r->arg * sizeof(uint64_t),
		    r->mask, r->value);
	emit(p, BPF_RET | BPF_K, r->action);
	land(p, call);
	land(p, arg);
}

static int
enter_seccomp(enum sandbox_role role)
{
	struct program p = { .len = 0 };
	struct sock_fprog filter;
	unsigned short arch;

	arch = require(&p, offsetof(struct seccomp_data, arch), UINT32_MAX,
	    NATIVE_ARCH);
	p.code[arch].jt = 1;
	emit(&p, BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS);
	for (size_t i = 0; i < nitems(rules); i++)
		if (rules[i].roles & 1U << role)
			compile_rule(&p, &rules[i]);
	emit(&p, BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS);
	filter = (struct sock_fprog){ p.len, p.code };
	return prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter, 0, 0);
}

/* Denies all that this kernel's Landlock can. 1, 0 if it has none, or -1. */
static int
enter_landlock(void)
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
		tune_allocator();
		/* Even gmtime(3) would open the time zone's file later. */
		tzset();
	}
	if (role == SANDBOX_PARENT || role == SANDBOX_STARTING)
		return "no_new_privs";
	if (role != SANDBOX_TOOL_SAVING &&
	    (landlock = enter_landlock()) == -1) {
		fail_errno(err, "cannot enter Landlock");
		return NULL;
	}
	if (enter_seccomp(role) == -1) {
		fail_errno(err, "cannot enter the seccomp sandbox");
		return NULL;
	}
	return landlock ? "seccomp, Landlock" : "seccomp";
}

int
sandbox_adopt(int fd)
{
	struct stat st;

	/* A folder would lead out of the chroot. */
	return fstat(fd, &st) == -1 || S_ISDIR(st.st_mode) ? -1 : 0;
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
	/* mlockall(2) would count the libraries too, and so pass the usual
	 * limit. */
	size_t len = mallinfo2().arena;

	return mlock((char *)sbrk(0) - len, len);
#else
	return mlockall(MCL_CURRENT);
#endif
}
