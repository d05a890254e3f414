/* OpenBSD gives root the mappings by sysctl(2), their bytes by ptrace(2). */
#include <sys/param.h>
#include <sys/ptrace.h>
#include <sys/sysctl.h>
#include <sys/wait.h>

#include <errno.h>

#include "regress/tools/memscan.h"

/* Moves on to the next mapping, or from zeroes to the first. */
static bool
next_mapping(pid_t pid, struct kinfo_vmentry *m)
{
	int mib[] = { CTL_KERN, KERN_PROC_VMMAP, pid };
	size_t len = sizeof(*m);

	/* The kernel starts at this address. Some entries are empty. */
	m->kve_start = MAXIMUM(m->kve_end, m->kve_start + 1);
	if (sysctl(mib, nitems(mib), m, &len, NULL, 0) == -1 && errno != ENOMEM)
		err(2, "the mappings of %d", pid);
	return len == sizeof(*m);
}

/* The kernel copies in whole blocks, and fails where one overshoots the end. */
static void
read_range(pid_t pid, u_long from, u_long to, struct buf *all)
{
	struct ptrace_io_desc io = { .piod_op = PIOD_READ_D };

	CHECK(buf_reserve(all, to - from) == 0);
	for (; from < to; from += io.piod_len) {
		io.piod_offs = (void *)from;
		io.piod_addr = all->data + all->len;
		io.piod_len = MINIMUM(to - from, MAXBSIZE);
		if (ptrace(PT_IO, pid, (caddr_t)&io, 0) == -1 ||
		    io.piod_len == 0) {
			warn("cannot read %lx to %lx", from, to);
			return;
		}
		all->len += io.piod_len;
	}
}

void
memory_read(pid_t pid, struct buf *all)
{
	struct kinfo_vmentry m = { 0 };
	int status;

	if (ptrace(PT_ATTACH, pid, NULL, 0) == -1)
		err(2, "cannot trace %d", pid);
	CHECK(waitpid(pid, &status, 0) == pid && WIFSTOPPED(status));
	while (next_mapping(pid, &m))
		if (m.kve_protection & KVE_PROT_WRITE)
			read_range(pid, m.kve_start, m.kve_end, all);
	CHECK(ptrace(PT_DETACH, pid, (caddr_t)1, 0) == 0);
}

size_t
memory_locked(pid_t pid)
{
	struct kinfo_vmentry m = { 0 };
	size_t sum = 0;

	while (next_mapping(pid, &m))
		if (m.kve_wired_count > 0)
			sum += m.kve_end - m.kve_start;
	return sum;
}
