/* Bringing up an NVMe controller, from Connect until CSTS.RDY. */
#ifndef BRINGUP_H
#define BRINGUP_H

#include "host/host.h"

/* Connects, authenticates if asked, and enables. 0 or -1. */
int host_begin(struct host *);

/* Gives the host a random NQN. */
void host_make_up_nqn(struct host *);
/* Asks for notices of those events. 0 or -1. */
int host_enable_events(struct host *, uint32_t);

#endif
