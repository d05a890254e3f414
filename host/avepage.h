/* Reading the AVE Discovery log page, 72h. */
#ifndef AVEPAGE_H
#define AVEPAGE_H

#include "host/host.h"

/* Reads the whole page, and again if it changes meanwhile. 0 or -1. */
int host_read_aves(struct host *, struct buf *page);

#endif
