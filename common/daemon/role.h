/* The start of an unprivileged child, as child_spawn() runs it. */
#ifndef ROLE_H
#define ROLE_H

#include "common/daemon/chan.h"
#include "common/daemon/messages.h"
#include "common/daemon/ratelimit.h"
#include "common/sandbox/sandbox.h"
#include "common/util/address.h"
#include "common/util/log.h"

#define ROLE_CHANNEL_FD 3
#define ROLE_EXTRA_FD 4

/* The phases of the channel to the parent. */
enum {
	ROLE_IDLE = 1,
	ROLE_STAGING = 2,
	ROLE_CHECKED = 4
};

/* A reason for chan_break(), when the log has the cause already. */
#define ROLE_CANNOT_START "cannot start"

/* From apply(): the role calls role_applied() later, and the parent waits. */
#define ROLE_LATER 1

/* The steps of a reload. Each gets the role. check and discard may be NULL. */
struct role_ops {
	/* Stages the whole of MSG_SETTINGS. 0 or -1. */
	int (*settings)(void *, struct cursor *);
	/* Prepares what is staged, or says what is wrong with it. */
	void (*check)(void *, struct error *objection);
	/* Applies it, with the body of MSG_APPLY. 0, -1 or ROLE_LATER. */
	int (*apply)(void *, struct cursor *);
	/* Frees what is staged. It also follows apply. */
	void (*discard)(void *);
};

/* The first member of a child's state, and the arg of its parent's channel. */
struct role {
	struct chan parent;
	const struct role_ops *ops;
	struct conn_table *conns;      /* if it accepts connections */
	struct ctl_server *ctl_server; /* in the primary */
	struct error objection;
	bool verbose;
	bool stays_in_root; /* it needs the system's files, so has no chroot */
	struct limits limits;
	long capacity;		/* descriptors that connections may have */
	uint8_t staged_divisor; /* of the system's open files */
};

/* staging.c: the base for a secondary's channel to its parent. */
extern const struct chan_role role_staging;
void role_applied(struct role *);
/* Tells the parent the answer to a lookup, which may be empty. */
struct lookup;
struct found;
void role_found(struct role *, const struct lookup *, const struct found *);
/* Has the host names looked up again, after a connection has failed. */
void role_look_again(struct role *);
/* Asks the parent for a connection. MSG_DIALED or MSG_UNDIALED follows. */
void role_dial(struct role *, uint64_t serial, const struct address *);

/*
 * Starts the log and the event loop, enters the child's folder and, if root,
 * makes that the root and becomes the child's user. Exits on failure.
 */
void role_begin(int argc, char **argv, struct role *, const struct chan_role *);

/*
 * The event loop sends the parent a heartbeat. These two do so during long work
 * outside it: the first for work that may block, before the sandbox, and the
 * second for work that calls it at each step.
 */
void role_patiently(void (*work)(void *), void *arg);
void role_progress(void);

/* Enters the sandbox, or exits. */
void role_confine(enum sandbox_role);
/* Sends MSG_READY, and runs the event loop. */
void role_serve(struct role *);

/*
 * For the primary, when its channel to a secondary has closed. The parent kills
 * a secondary that was to blame, and links any other again or restarts it.
 */
void role_secondary_closed(struct role *, const char *name, uint8_t number,
    const char *why);

/* A closed callback: a child without its channel has nothing left to do. */
void role_closed(void *, const char *why);

#endif
