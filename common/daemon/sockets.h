/* The parent's side of the control sockets: their statement and files. */
#ifndef SOCKETS_H
#define SOCKETS_H

#include "common/daemon/control.h"
#include "common/daemon/listeners.h"
#include "common/daemon/lockfile.h"

struct socket_config {
	char path[PATH_MAX]; /* empty if there is none */
	char group[CONF_NAME_SIZE];
	char scope[NQN_SIZE]; /* the pattern after "only" */
};

/* Parses a "control socket" statement into base_config's "sockets". */
void line_socket(struct line *, void *);

/* Returns a listening socket, unless a daemon has that path; or -1. */
int control_listen(const struct socket_config *, bool read_only,
    struct lockfile *, struct error *);

#endif
