/* Taking a reload through its steps. */
#ifndef RELOAD_H
#define RELOAD_H

#include "common/daemon/proc.h"

void reload_init(struct parent *);
void reload_begin(struct parent *, bool asked);
/* Takes an objection to the configuration being checked. */
void reload_fail(struct parent *, const char *);
/* Moves on, if no child owes an answer. */
void reload_advance(struct parent *);

#endif
