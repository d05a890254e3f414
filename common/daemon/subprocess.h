/* Another's program, which a parent runs for its output without reading it. */
#ifndef ERRAND_H
#define ERRAND_H

#include "common/daemon/daemon.h"

#define ERRAND_SECONDS 20

struct errand {
	/* The caller fills in these two. */
	int output_max; /* bytes; less than a pipe holds */
	/* Gets the pipe with all of the output, or -1 and the reason. */
	void (*done)(struct errand *, int output, const char *why);

	LIST_ENTRY(errand) entry;
	pid_t pid; /* 0 while it is not running */
	int output, excuse;
	int ticks;
	const char *killed; /* why we did that */
	struct event timer;
};

/*
 * Runs argv[0] as our own user, with no shell, terminal or other descriptor.
 * done() follows from the event loop, unless the daemon stops first. 0 or -1.
 */
int errand_start(struct daemon *, struct errand *, char *const *argv,
    struct error *);
/* Collects those that have ended. */
void errands_reap(struct daemon *);
/* Kills them all, and does not wait. */
void errands_abandon(struct daemon *);

#endif
