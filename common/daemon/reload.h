/* The parent's side of a reload. staging.c is the child's. */
#ifndef RELOAD_H
#define RELOAD_H

#include "common/daemon/proc.h"

void reload_init(struct parent *);
void reload_begin(struct parent *, bool asked);
/* Fails the reload that is being checked, and keeps the first reason. */
void reload_fail(struct parent *, const char *);
/* Takes the reload's next steps, once every child has answered. */
void reload_advance(struct parent *);

#endif
