/* Runs a program's file after another has taken its name. */
#ifndef COMPAT_PROGRAM_H
#define COMPAT_PROGRAM_H

#include "common/compat/compat.h"

/* Returns a descriptor for program_exec(), or -1. Always -1 on OpenBSD. */
int program_open(const char *path);
/* Runs the descriptor or, if it is -1, the path. Returns only on failure. */
void program_exec(int fd, const char *path, char *const *argv);

#endif
