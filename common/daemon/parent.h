/*
 * The privileged parent of any daemon. parent.c hears the children and the
 * signals, reload.c takes a reload through its steps, and crew.c speaks to the
 * children. Each calls only those after it.
 */
#ifndef PARENT_H
#define PARENT_H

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

/* parent.c */
/* All of a daemon's main(). */
int parent_main(const struct daemon_spec *, int argc, char **argv);
/* Makes the members of a parent that has its configuration. 0 or -1. */
int parent_enlist(struct parent *, struct error *);

/* reload.c */
void reload_init(struct parent *);
void reload_begin(struct parent *, bool asked);
/* Takes an objection to the configuration being checked. */
void reload_object(struct parent *, const char *);
/* Moves on, if no child owes an answer. */
void reload_advance(struct parent *);

/* crew.c */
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
