/* The privileged parent of any daemon. */
#ifndef PARENT_H
#define PARENT_H

#include "common/daemon/reload.h"

/* All of a daemon's main(). */
int parent_main(const struct daemon_spec *, int argc, char **argv);
/* Makes the proc_slots of a parent that has its configuration. 0 or -1. */
int parent_enlist(struct parent *, struct error *);

#endif
