/* Looking into another process. Each system has one file that does this. */
#ifndef MEMSCAN_H
#define MEMSCAN_H

#include <sys/types.h>

#include "regress/tools/kit.h"

/* Larger mappings are the sanitizers' shadows. */
#define MAPPING_MAX (256 << 20)

/* Appends all its writable memory. Exits with 2 if the system forbids that. */
void memory_read(pid_t, struct buf *);
/* How many of its bytes are locked in memory. */
size_t memory_locked(pid_t);

#endif
