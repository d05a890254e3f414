/* The start of an unprivileged child, as child_spawn() runs it. */
#ifndef ROLE_H
#define ROLE_H

#include "common/daemon/chan.h"
#include "common/sandbox/sandbox.h"

#define ROLE_CHANNEL_FD 3
#define ROLE_EXTRA_FD 4

/*
 * Starts the log and the event loop, enters the child's folder and, if root,
 * makes that the root and becomes the child's user. Exits on failure.
 */
void role_begin(int argc, char **argv, struct chan *parent,
    const struct chan_role *, void *arg);

/*
 * The event loop shows the parent that we live. These two do so during long
 * work outside it: the first for work that may block, before the sandbox, and
 * the second for work that calls it at each step.
 */
void role_patiently(void (*work)(void *), void *arg);
void role_progress(void);

/* Enters the sandbox, or exits. Returns the confinement in words. */
const char *role_confine(enum sandbox_role);

/* A closed callback: a child without its channel has nothing left to do. */
void role_closed(void *, const char *why);

#endif
