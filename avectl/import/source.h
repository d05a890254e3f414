/*
 * Reading files and folders as one source. This calls detect.c, that calls the
 * readers, and they call claims.c.
 */
#ifndef IMPORT_SOURCE_H
#define IMPORT_SOURCE_H

#include "avectl/import/claims.h"

/* Reads a file, a folder or "-" into keys, and prints any faults. 0 or -1. */
int source_read(struct source *, const char *path, struct error *);
/* The same for several. */
int source_read_all(struct source *, char *const *paths, size_t count,
    struct error *);

#endif
