/* Reading the files and folders that are to be imported. */
#ifndef IMPORT_FILES_H
#define IMPORT_FILES_H

#include <limits.h>

#include "avectl/import/claims.h"

#define SOURCE_MAX (512U << 20)
/* Holds a path with a few more names joined to it. */
#define LONG_PATH (PATH_MAX + 2 * NAME_MAX + 64)

/* Reads a file or a pipe that the operator named, or "-". 0 or -1. */
int load_named(const char *path, struct buf *, struct error *);
/* Reads a text file found in a folder or named by another. False on a fault. */
bool load_found(struct source *, struct place, const char *path, size_t limit,
    struct buf *);
bool is_absent(const char *path);

/* Returns the sorted names in a folder; or NULL, with a fault if it exists. */
char **folder_names(struct source *, const char *path);
void folder_free(char **);
/* Orders an array of strings, for qsort(3). */
int compare_names(const void *, const void *);

#endif
