/* What a daemon can serve under the system's limits. */
#ifndef CAPACITY_H
#define CAPACITY_H

#include "common/compat/limits.h"

/*
 * The processes that accept connections divide half of the system's open files
 * among them, and any other child may have an eighth. The rest is for the
 * system, and for starting a child again.
 */
#define ACCEPTORS_DIVISOR 2
#define OTHERS_DIVISOR 8

/* The limits in force. This crosses processes, so it has no pointers. */
struct capacity {
	int64_t wanted, processes;
	int64_t connections, descriptors, backlog;
};

/* How many of a process's descriptors may be connections. */
int64_t capacity_of_process(int64_t descriptors);
/* The same for this process. Call it before the sandbox. */
long capacity_here(void);
/* The same for one that may have the system's open files over "divisor". */
int64_t capacity_of_share(const struct limits *, int64_t divisor);

/*
 * Works out what that many processes can serve of the wanted connections. If
 * either number is new, logs what falls short and what to raise.
 */
void capacity_update(struct capacity *, const struct limits *, int64_t wanted,
    int64_t processes, int descriptors_each);

#endif
