/* A file that holds our process ID, and is locked for as long as we run. */
#ifndef LOCKFILE_H
#define LOCKFILE_H

#include <limits.h>

#include "common/util/error.h"

/* All zeros is not held. */
struct lockfile {
	char path[PATH_MAX];
	int fd;
};

/* 0, or -1; errno is then EWOULDBLOCK if another process holds it. */
int lockfile_take(struct lockfile *, const char *path, struct error *);
/* Removes the file, if we hold it. */
void lockfile_release(struct lockfile *);

#endif
