/* What the scheduler knows of another process. */
#ifndef COMPAT_PROCESS_H
#define COMPAT_PROCESS_H

#include "common/compat/compat.h"

struct process_state {
	bool runnable;	  /* it has a processor, or waits for one */
	int64_t cpu_time; /* microseconds, of all its threads */
};

/* 0 or -1. */
int process_state(pid_t, struct process_state *);

#endif
