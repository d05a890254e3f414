#include <sys/types.h>
#ifndef __linux__
#include <sys/param.h>
#include <sys/proc.h>
#include <sys/sysctl.h>
#endif
#ifdef __FreeBSD__
#include <sys/user.h>
#endif

#include <fcntl.h>
#include <stdio.h>
#include <time.h>

#include "common/compat/process.h"

#define MICROSECONDS INT64_C(1000000)

#if defined(__linux__)

int
process_state(pid_t pid, struct process_state *s)
{
	char path[32], text[128] = "";
	const char *name_end;
	struct timespec used;
	clockid_t clock;
	ssize_t n;
	int fd;

	snprintf(path, sizeof(path), "/proc/%d/stat", (int)pid);
	if ((fd = open(path, O_RDONLY | O_CLOEXEC)) == -1)
		return -1;
	n = read(fd, text, sizeof(text) - 1);
	close(fd);
	/* The state follows the name, which may itself have a parenthesis. */
	if (n == -1 || (name_end = strrchr(text, ')')) == NULL ||
	    clock_getcpuclockid(pid, &clock) != 0 ||
	    clock_gettime(clock, &used) == -1)
		return -1;
	s->runnable = strncmp(name_end, ") R", 3) == 0;
	s->cpu_time = used.tv_sec * MICROSECONDS + used.tv_nsec / 1000;
	return 0;
}

#elif defined(__FreeBSD__)

#define THREADS_MAX 16

/* A process's own record has the state of only one thread, so ask for all. */
int
process_state(pid_t pid, struct process_state *s)
{
	int mib[] = { CTL_KERN, KERN_PROC, KERN_PROC_PID | KERN_PROC_INC_THREAD,
		pid };
	struct kinfo_proc threads[THREADS_MAX];
	size_t len = sizeof(threads);

	if (sysctl(mib, nitems(mib), threads, &len, NULL, 0) == -1 ||
	    len == 0 || len % sizeof(*threads) != 0)
		return -1;
	*s = (struct process_state){ false, 0 };
	for (size_t i = 0; i < len / sizeof(*threads); i++) {
		s->runnable |= threads[i].ki_stat == SRUN;
		s->cpu_time += (int64_t)threads[i].ki_runtime;
	}
	return 0;
}

#else

int
process_state(pid_t pid, struct process_state *s)
{
	struct kinfo_proc info;
	int mib[] = { CTL_KERN, KERN_PROC, KERN_PROC_PID, pid, sizeof(info),
		1 };
	size_t len = sizeof(info);

	if (sysctl(mib, nitems(mib), &info, &len, NULL, 0) == -1 ||
	    len != sizeof(info))
		return -1;
	s->runnable = info.p_stat == SRUN || info.p_stat == SONPROC;
	s->cpu_time = info.p_rtime_sec * MICROSECONDS + info.p_rtime_usec;
	return 0;
}

#endif
