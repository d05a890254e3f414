/*
 * Saving a file from inside the sandbox, whole or not at all. A helper process
 * holds the folder, so that the one that parses needs no rights over it.
 */
#ifndef SAVE_H
#define SAVE_H

#include "avectl/avectl.h"
#include "common/util/file.h"

struct saving {
	struct invocation *inv;
	const char *path;
	int fd;
	int helper; /* the channel to it */
};

/*
 * Before the sandbox, and before any key is read. It replaces only a file that
 * the judge knows for that kind, which is named. All three return 0 or -1.
 */
int save_begin(struct saving *, struct invocation *, const char *path, mode_t,
    file_judge *, const char *kind);
int save_write(struct saving *, const void *, size_t);
/* Keeps the file if the result so far is 0, and otherwise leaves no trace. */
int save_end(struct saving *, int result);

#endif
