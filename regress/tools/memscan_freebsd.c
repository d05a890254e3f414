/* FreeBSD lets root look even into a process that has turned tracing off. */
#include <sys/types.h>
#include <sys/ptrace.h>
#include <sys/sysctl.h>
#include <sys/user.h>
#include <sys/wait.h>

#include "regress/tools/memscan.h"

#define LIST_MAX (4 << 20)

static struct cursor
list_mappings(pid_t pid)
{
	static uint8_t list[LIST_MAX];
	int mib[] = { CTL_KERN, KERN_PROC, KERN_PROC_VMMAP, pid };
	size_t len = sizeof(list);

	if (sysctl(mib, nitems(mib), list, &len, NULL, 0) == -1)
		err(2, "the mappings of %d", pid);
	return CURSOR(list, len);
}

/* An entry begins with its size, which ends it after its path. */
static bool
next_mapping(struct cursor *list, struct kinfo_vmentry *m)
{
	if (list->left == 0)
		return false;
	memcpy(m, list->p, MINIMUM(list->left, sizeof(*m)));
	CHECK(m->kve_structsize > 0 &&
	    get_bytes(list, (size_t)m->kve_structsize) != NULL);
	return true;
}

void
memory_read(pid_t pid, struct buf *all)
{
	struct ptrace_io_desc io = { .piod_op = PIOD_READ_D };
	struct kinfo_vmentry m;
	struct cursor list;
	int status;

	if (ptrace(PT_ATTACH, pid, NULL, 0) == -1)
		err(2, "cannot trace %d", pid);
	CHECK(waitpid(pid, &status, 0) == pid && WIFSTOPPED(status));
	for (list = list_mappings(pid); next_mapping(&list, &m);) {
		io.piod_len = m.kve_end - m.kve_start;
		if (!(m.kve_protection & KVME_PROT_WRITE) ||
		    io.piod_len > MAPPING_MAX)
			continue;
		CHECK(buf_reserve(all, io.piod_len) == 0);
		io.piod_offs = (void *)(uintptr_t)m.kve_start;
		io.piod_addr = all->data + all->len;
		CHECK(ptrace(PT_IO, pid, (caddr_t)&io, 0) == 0);
		all->len += io.piod_len;
	}
	CHECK(ptrace(PT_DETACH, pid, (caddr_t)1, 0) == 0);
}

size_t
memory_locked(pid_t pid)
{
	struct cursor list = list_mappings(pid);
	struct kinfo_vmentry m;
	size_t sum = 0;

	while (next_mapping(&list, &m))
		if (m.kve_flags & KVME_FLAG_USER_WIRED)
			sum += m.kve_end - m.kve_start;
	return sum;
}
