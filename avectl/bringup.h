/* Taking a controller from a connecting socket to ready. */
#ifndef BRINGUP_H
#define BRINGUP_H

#include "avectl/host.h"

/* Connects, authenticates if asked, and enables. 0 or -1. */
int host_begin(struct host *);

#endif
