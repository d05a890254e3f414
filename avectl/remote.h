/* A command to aved, over its control socket. */
#ifndef REMOTE_H
#define REMOTE_H

#include "avectl/avectl.h"
#include "common/compat/imsg.h"

/* Filters replies. Returns 1 if handled, 0 for the usual handling, or -1. */
typedef int reply_hook(void *arg, uint32_t type, struct cursor);

struct remote {
	struct command command;
	const struct buf *upload;
	reply_hook *hook;
	void *arg;
	/* The sandbox to enter once connected; SANDBOX_STARTING defers it. */
	enum sandbox_role sandbox;

	int fd;
	struct imsgbuf imsg;
};

/* Fills in the command from the verb and the usual arguments. 0 or -1. */
int remote_prepare(struct invocation *, struct remote *);
/* Runs the command to its end, and wipes it. 0 or -1. */
int remote_run(struct invocation *, struct remote *);
/* remote_run() in steps, for several commands on one connection. */
int remote_open(struct invocation *, struct remote *);
int remote_ask(struct invocation *, struct remote *);
void remote_close(struct remote *);
/* Sets the error for a malformed reply, and returns -1. */
int remote_garbled(struct invocation *);
/* A hook that drops every reply but the last. */
int remote_ignore(void *, uint32_t type, struct cursor);

#endif
