/* The access log's file, which is left with whole lines only. It may block. */
#ifndef ACCESSFILE_H
#define ACCESSFILE_H

#include "aved/verifier/log/accessline.h"

struct access_file {
	int fd; /* or -1 */
	bool pipe;
	/* The rest of a torn line, where the file could not be truncated. */
	char pending[ACCESS_LINE_MAX];
	size_t pending_len;
};

/* Switches to another descriptor, or to -1. Returns the lines lost. */
size_t access_file_change(struct access_file *, int fd);
/*
 * Appends whole lines, and returns how many bytes of them it took. If that is
 * not all, it ends with a line, and errno says why.
 */
size_t access_file_append(struct access_file *, const char *, size_t);

#endif
