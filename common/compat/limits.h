/* The limits that a system puts on a server, and what raises each. */
#ifndef COMPAT_LIMITS_H
#define COMPAT_LIMITS_H

#include "common/compat/compat.h"

#define NO_LIMIT INT64_MAX

/* A limit that cannot be read is NO_LIMIT. */
struct limits {
	int64_t descriptors; /* of one process */
	int64_t open_files;  /* of the whole system */
	int64_t backlog;
	int64_t locked; /* bytes */
};

extern const struct limit_advice {
	const char *descriptors, *open_files, *backlog, *locked;
} limit_advice;

/* Call it before any sandbox. */
void limits_read(struct limits *);

#endif
