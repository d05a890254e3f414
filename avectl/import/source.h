/*
 * Reads all of an import's files and folders. source.c calls detect.c, which
 * calls the readers, which call claims.c.
 */
#ifndef IMPORT_SOURCE_H
#define IMPORT_SOURCE_H

#include "avectl/import/claims.h"

/* Reads a file, a folder or "-" into keys, and prints any faults. 0 or -1. */
int source_read(struct source *, const char *path, struct error *);
/* The end of source_read(), for a caller that has run the readers itself. */
int source_finish(struct source *, const char *path, struct error *);
/* source_read() for several paths. */
int source_read_all(struct source *, char *const *paths, size_t count,
    struct error *);

#endif
