/*
 * A progress bar on stderr, if that is a terminal and stdout is not piped.
 * SIGALRM draws the bar, so it moves during a blocked read or a long parse.
 */
#ifndef PROGRESS_H
#define PROGRESS_H

#include "common/compat/compat.h"

/* Call before the sandbox. The bar appears after one second. */
void progress_begin(void);
/* Sets the step's name, which is not copied. The total is 0 if unknown. */
void progress_step(const char *what, uint64_t done, uint64_t total);
/* Sets the step "reading", or hides the bar if "-" is a terminal. */
void progress_reading(const char *path);
/* Shows the bar without waiting for the first second to pass. */
void progress_show_now(void);
/* Erases the bar until progress_resume(), so that a line can be written. */
void progress_pause(void);
void progress_resume(void);
/* Erases the bar for good. */
void progress_end(void);

#endif
