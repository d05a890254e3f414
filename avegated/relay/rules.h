/* Which hosts skip authentication here, and which subsystems are served. */
#ifndef RULES_H
#define RULES_H

#include "avegated/protocol.h"

/* All zeros is empty. */
struct rules {
	/* Of struct gate_rule: by its host, or failing that its subsystem. */
	struct index names, prefixes;
};

/* 0 or -1. */
int rules_add(struct rules *, const struct gate_rule *);
void rules_free(struct rules *);
bool rules_pass(const struct rules *, const char *host, const char *subsystem,
    const struct address *from);
/* True if the gateway can have the AVE verify that subsystem's hosts. */
bool rules_serve(const struct rules *, const char *subsystem);

#endif
