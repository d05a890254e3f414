/* How the master keys reach the verifier. The parent reads none of them. */
#ifndef MASTER_H
#define MASTER_H

#include "aved/parent/config.h"

/* Checks the key files. Returns 0, 1 if the current key's is absent, or -1. */
int master_check(const struct config *, struct error *);
/* Creates the current key's file, with a random key. 0 or -1. */
int master_create(const struct config *, struct error *);
/* The verifier's equip(): a descriptor for each key. 0, -1 or EQUIP_LATER. */
int master_supply(struct child *, const struct config *, int *fds,
    struct error *);

#endif
