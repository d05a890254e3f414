/* Runs an external program, and hands its output on without reading it. */
#ifndef SUBPROCESS_H
#define SUBPROCESS_H

#include "common/daemon/daemon.h"

#define SUBPROCESS_SECONDS 20

struct subprocess {
	/* The caller fills in these two. */
	int output_max; /* bytes; less than a pipe holds */
	/* Gets the pipe with all of the output, or -1 and the reason. */
	void (*done)(struct subprocess *, int output, const char *why);

	LIST_ENTRY(subprocess) entry;
	pid_t pid; /* 0 while it is not running */
	int output, errno_fd;
	int ticks;
	const char *killed; /* why we killed it, or NULL */
	struct event timer;
};

/*
 * Runs argv[0] as our own user, with no shell, terminal or other descriptor.
 * done() follows from the event loop, unless the daemon stops first. 0 or -1.
 */
int subprocess_start(struct daemon *, struct subprocess *, char *const *argv,
    struct error *);
/* Calls done() for each subprocess that has ended. */
void subprocesses_reap(struct daemon *);
/* Kills every subprocess, and does not wait. */
void subprocesses_abandon(struct daemon *);

#endif
