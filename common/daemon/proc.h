/* A parent's state, and what it says to its children. */
#ifndef CREW_H
#define CREW_H

#include "common/daemon/spec.h"

/* The phases of a child's channel. */
enum {
	CHILD_STARTING = 1,
	CHILD_SERVING = 2
};

struct member {
	struct child child; /* first, so that a child is its member */
	const struct role_spec *role;
	size_t rank; /* among those of its role */
	/* Answers that it owes: to MSG_CHECK and to MSG_APPLY. */
	unsigned int checks, applies;
	bool linked;	 /* to the leader that is running */
	bool configured; /* it has accepted some configuration */
	bool outdated;	 /* it has yet to be sent the one in force */
	/* Why it could not be linked or configured, or empty. */
	char fault[FAULT_SIZE];
};

struct parent {
	struct daemon daemon; /* first, so that a daemon is its parent */
	const struct daemon_spec *spec;
	struct base_config *config;
	struct member *members; /* the leader, then the followers by number */
	size_t nmembers;
	int sockets[2]; /* by "read-only" */
	struct lockfile locks[2];
	size_t sockets_sent;	/* to the leader that is running */
	bool followers_started; /* since that leader was configured */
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
#define EACH_MEMBER(m, p)                        \
	for (struct member * (m) = (p)->members; \
	     (m) < (p)->members + (p)->nmembers; (m)++)

bool member_serves(const struct member *);
bool member_needed(const struct member *, const void *config);
/* True while it has yet to answer MSG_CHECK or MSG_APPLY. */
bool member_owes(const struct member *);
/* Starts its process. crew_update() or a reload then configures it. */
void member_start(struct member *);
/* Stages a configuration in a running member. 0 or -1. */
int member_stage(struct member *, const struct base_config *, struct error *);
/* False for a follower that must not serve before it has a leader. */
bool member_may_apply(const struct member *);
/* Puts what is staged into force. */
void member_apply(struct member *);
/* Notes that it found nothing wrong with the configuration in force. */
void member_accepted(struct member *);
/* Notes that it cannot have that configuration. Start-up fails with this. */
void member_refused(struct member *, const char *why);

/*
 * Links and configures the members that lack it, tells the leader what status
 * should show, and gives it the control sockets once the others are done. A
 * member that has a fault, or a listener that is not open, is tried again only
 * with "retry".
 */
void crew_update(struct parent *, bool retry);

#endif
