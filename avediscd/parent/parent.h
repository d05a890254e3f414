/* avediscd's parent: files, state and sockets, on behalf of one worker. */
#ifndef DISC_PARENT_H
#define DISC_PARENT_H

#include "avediscd/parent/config.h"
#include "common/daemon/daemon.h"

struct disc_parent {
	struct daemon daemon; /* first, so that a daemon is its parent */
	struct child worker;
	/* What the worker is checking is the one in force, or its successor. */
	struct disc_config *config, *staged;
	bool reload_wanted;
};

/* The channel to the worker, whose arg is that child. */
extern const struct chan_role disc_worker_role;

/* Opens each key file, and sends it if there is a channel. 0 or -1. */
int parent_send_keys(const struct disc_config *, struct chan *, struct error *);
/* Opens what the configuration needs, and starts the worker. 0 or -1. */
int parent_start(struct disc_parent *, struct error *);

#endif
