/* Bringing up an NVMe controller, from Connect until CSTS.RDY. */
#ifndef BRINGUP_H
#define BRINGUP_H

#include "host/host.h"

/* Connects, authenticates if asked, and enables. 0 or -1. */
int host_begin(struct host *);

#endif
