/* A parent's state, and how it starts, links and configures its children. */
#ifndef PROC_H
#define PROC_H

#include "common/daemon/spec.h"

/* The phases of a child's channel. */
enum {
	CHILD_STARTING = 1,
	CHILD_SERVING = 2
};

struct proc_slot {
	struct child child; /* first, so that the pointers convert */
	const struct role_spec *role;
	size_t rank; /* among those of its role */
	/* How many MSG_CHECK and MSG_APPLY are unanswered. */
	unsigned int checks, applies;
	bool linked;	 /* to the primary that is running */
	bool configured; /* it has accepted some configuration */
	bool outdated;	 /* it lacks the configuration in force */
	/* Why it could not be linked or configured, or empty. */
	char fault[FAULT_SIZE];
};

struct parent {
	struct daemon daemon; /* first, so that the pointers convert */
	const struct daemon_spec *spec;
	struct base_config *config;
	struct proc_slot *procs; /* the primary, then the secondaries */
	size_t nprocs;
	int sockets[SOCKETS_MAX]; /* -1 for one that is not configured */
	struct lockfile locks[SOCKETS_MAX];
	size_t sockets_open; /* how many of those are set */
	size_t sockets_sent; /* to the primary that is running */
	bool lookups_sent;   /* as they are, to the primary that is running */
	bool secondaries_started; /* since that primary was configured */
	struct health health;
	struct event signals[4], tick;
	struct {
		struct base_config *config; /* being checked by the children */
		struct buf text;	    /* errors, or notes */
		bool running, failed;
		bool asked; /* by avectl, which waits */
		bool again, asked_again;
		struct event timer;
	} reload;
};

#define PARENT_OF(m) ((struct parent *)(m)->child.daemon)
#define EACH_PROC(m, p)                           \
	for (struct proc_slot * (m) = (p)->procs; \
	     (m) < (p)->procs + (p)->nprocs; (m)++)

bool proc_serves(const struct proc_slot *);
bool proc_needed(const struct proc_slot *, const void *config);
/* True while the child has yet to answer MSG_CHECK or MSG_APPLY. */
bool proc_pending(const struct proc_slot *);
/* Starts the process. procs_update() or a reload then configures it. */
void proc_start(struct proc_slot *);
/* Stages a configuration in a running process. 0 or -1. */
int proc_stage(struct proc_slot *, const struct base_config *, struct error *);
/* False for a secondary that must not serve before it has a primary. */
bool proc_may_apply(const struct proc_slot *);
/* Puts what is staged into force. */
void proc_apply(struct proc_slot *);
/* Notes that the child has accepted the configuration in force. */
void proc_accepted(struct proc_slot *);
/* Notes that the child cannot take it. At start-up, the daemon then fails. */
void proc_refused(struct proc_slot *, const char *why);

/*
 * Links and configures the processes that lack it, tells the primary what
 * status should show, and gives it the control sockets once the others are
 * done. A process that has a fault, or a listener that is not open, is tried
 * again only with "retry".
 */
void procs_update(struct parent *, bool retry);

#endif
