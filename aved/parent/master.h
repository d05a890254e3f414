/* How the master keys reach the verifier. The parent reads none of them. */
#ifndef MASTER_H
#define MASTER_H

#include "aved/parent/config.h"

/* Checks the keys that are files. Returns 1 if the current one is absent. */
int master_check(const struct config *, struct error *);
/* Makes the file of the current key. 0 or -1. */
int master_create(const struct config *, struct error *);
/* Has a role's equip() supply a descriptor for each key. It returns alike. */
int master_supply(struct child *, const struct config *, int *fds,
    struct error *);

#endif
