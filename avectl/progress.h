/*
 * A bar on standard error, if that is a terminal and the output is not piped.
 * A timer's signal draws it, so it moves during a blocked read or a long parse.
 */
#ifndef PROGRESS_H
#define PROGRESS_H

#include "common/compat/compat.h"

/* Before the sandbox: from a second on, the current step is shown. */
void progress_begin(void);
/* Names the step, with a string that lasts. The total is 0 if it is unknown. */
void progress_step(const char *what, uint64_t done, uint64_t total);
/* The step of reading a file, or "-". It is not shown over a person's typing.
 */
void progress_reading(const char *path);
/* Shows it without waiting out that second. */
void progress_show_now(void);
/* Takes the bar away, for a line to be written, until progress_resume(). */
void progress_pause(void);
void progress_resume(void);
/* Takes it away for good. */
void progress_end(void);

#endif
