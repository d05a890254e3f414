/* aved's parent: it reads the configuration and keeps the others running. */
#ifndef PARENT_H
#define PARENT_H

#include "aved/parent/files.h"

/* The phases of a child's channel. */
enum {
	CHILD_STARTING = 1,
	CHILD_SERVING = 2
};

struct member {
	struct child child; /* first, so that a child is its member */
	bool certificate;
	/* Answers that it owes: to MSG_CHECK and to MSG_APPLY. */
	unsigned int checks, applies;
};

struct parent {
	struct daemon daemon; /* first, so that a daemon is its parent */
	struct config *config;
	int sockets[2]; /* by "read-only" */
	struct lockfile locks[2];
	bool serving; /* the verifier has the control sockets */
	struct member verifier, frontends[FRONTENDS_MAX];

	struct {
		struct config *config; /* being checked by the front ends */
		struct buf text;       /* errors, or notes */
		bool running, failed;
		bool asked; /* by avectl, which waits */
		bool again, asked_again;
		struct event timer;
	} reload;
};

/* children.c */
/* Finds the accounts. 0 or -1. */
int children_init(struct parent *, struct error *);
void children_start(struct parent *);
/* Starts the front ends that a configuration needs. */
void children_spawn(struct parent *, const struct config *);
/* Stages a configuration in a running front end. 0 or -1. */
int frontend_stage(struct member *, const struct config *, struct error *);
/* Puts what is staged, and the parent's configuration, into force. */
void member_apply(struct member *);
/* Tells the verifier what status should show. */
void children_report(struct parent *);

/* reload.c */
void reload_init(struct parent *);
void reload_begin(struct parent *, bool asked);
/* Takes a front end's objection to the configuration being checked. */
void reload_object(struct parent *, const char *);
/* Moves on, if no child owes an answer. */
void reload_advance(struct parent *);

#endif
