/*
 * Saving a file atomically from inside the sandbox. A helper process holds the
 * folder, so that avectl, which parses untrusted input, needs no rights there.
 */
#ifndef SAVE_H
#define SAVE_H

#include "avectl/avectl.h"
#include "common/util/file.h"

struct saving {
	struct invocation *inv;
	const char *path;
	int fd;
	int helper; /* socket to the helper */
};

/*
 * Call before the sandbox, and before reading keys. An existing file is
 * replaced only if the file_judge recognises it as a "kind". All return 0 or
 * -1.
 */
int save_begin(struct saving *, struct invocation *, const char *path, mode_t,
    file_judge *, const char *kind);
int save_write(struct saving *, const void *, size_t);
/* Keeps the file if the result so far is 0, and otherwise leaves no trace. */
int save_end(struct saving *, int result);

#endif
