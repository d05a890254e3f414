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
	bool staged; /* it has the configuration of the running reload */
};

struct parent {
	struct daemon daemon; /* first, so that a daemon is its parent */
	const struct daemon_spec *spec;
	struct base_config *config;
	struct member *members; /* the leader, then the followers by number */
	size_t nmembers;
	int sockets[2]; /* by "read-only" */
	struct lockfile locks[2];
	bool serving; /* the leader has the control sockets */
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
/* Starts it, with the configuration in force if that needs it. */
void member_start(struct member *);
/* Gives a running follower a new channel to the leader. */
void member_link(struct member *);
/* Stages a configuration in a running member. 0 or -1. */
int member_stage(struct member *, const struct base_config *, struct error *);
/* Puts what is staged into force. */
void member_apply(struct member *);
/* Tells the leader what status should show. */
void crew_report(struct parent *);
/* Opens the control sockets for business once every listener is served. */
void crew_check_ready(struct parent *);

#endif
