/* A command to aved, over its control socket. */
#ifndef REMOTE_H
#define REMOTE_H

#include "avectl/avectl.h"
#include "common/compat/imsg.h"

/* Sees a reply first. 1 if that is all, 0 to have it shown as usual, or -1. */
typedef int reply_hook(void *arg, uint32_t type, struct cursor);

struct remote {
	struct command command;
	const struct buf *upload;
	reply_hook *hook;
	void *arg;
	/* What is entered once connected; SANDBOX_STARTING puts that off. */
	enum sandbox_role sandbox;

	int fd;
	struct imsgbuf imsg;
};

/* Fills in the command from the verb and the usual arguments. 0 or -1. */
int remote_prepare(struct invocation *, struct remote *);
/* Runs the command to its end, and wipes it. 0 or -1. */
int remote_run(struct invocation *, struct remote *);
/* The same in steps, for several commands on one connection. */
int remote_open(struct invocation *, struct remote *);
int remote_ask(struct invocation *, struct remote *);
void remote_close(struct remote *);
/* Fails, for a reply that makes no sense. */
int remote_garbled(struct invocation *);

#endif
