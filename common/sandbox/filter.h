/* The system calls that each role may make on Linux. */
#ifndef FILTER_H
#define FILTER_H

#include "common/sandbox/sandbox.h"

/* Loads the role's filter into the calling thread. 0, or -1 with errno. */
int filter_enter(enum sandbox_role);

#endif
