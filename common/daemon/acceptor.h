/* Accepts connections on the listeners that a child gets from its parent. */
#ifndef ACCEPTOR_H
#define ACCEPTOR_H

#include "common/daemon/listeners.h"
#include "common/daemon/loop.h"

struct acceptor {
	/* Takes over a new, non-blocking connection, from the nth listener. */
	void (*accepted)(void *arg, int fd, const struct address *,
	    size_t listener);
	/* Descriptors have run out. True if it closed a connection. */
	bool (*make_room)(void *arg);
	void *arg;

	struct {
		int fd;
		struct watch watch;
	} active[LISTENERS_MAX];
	int staged[LISTENERS_MAX];
	size_t nactive, nstaged;
	struct event retry;
	long room; /* how many more connections fit the descriptors */
	int descriptors_each;
	bool held, backing_off;
	int64_t last_warning;
	int64_t backlog_since; /* when a pass left a backlog, or 0 */
};

/* Starts an acceptor whose first fields are filled in, before the sandbox. */
void acceptor_init(struct acceptor *, int descriptors_each);
/* Closes an accepted connection, and gives its room back. */
void acceptor_close(struct acceptor *, int fd);
/*
 * Takes a listener for the next acceptor_apply(), and sets *fd to -1. One that
 * is -1 already only takes up its number.
 */
int acceptor_stage(struct acceptor *, int *fd);
/* Closes the staged listeners. */
void acceptor_discard(struct acceptor *);
/* Replaces the listeners in use with the staged ones. */
void acceptor_apply(struct acceptor *);
/* Leaves new connections in the kernel's queue, or takes them again. */
void acceptor_hold(struct acceptor *, bool);

#endif
