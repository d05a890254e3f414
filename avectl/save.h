/* Saving a file from inside the sandbox, whole or not at all. */
#ifndef SAVE_H
#define SAVE_H

#include "avectl/avectl.h"
#include "common/util/file.h"

struct saving {
	struct invocation *inv;
	const char *path;
	struct draft draft;
};

/*
 * Before SANDBOX_TOOL_SAVING. It replaces only a file that the judge knows for
 * that kind, which is named. All three return 0 or -1.
 */
int save_begin(struct saving *, struct invocation *, const char *path, mode_t,
    file_judge *, const char *kind);
int save_write(struct saving *, const void *, size_t);
/* Keeps the file if the result so far is 0, and otherwise leaves no trace. */
int save_end(struct saving *, int result);

#endif
