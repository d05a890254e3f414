/* Memory for keys: locked as far as the limit allows, and wiped when freed. */
#ifndef VAULT_H
#define VAULT_H

#include "common/compat/limits.h"

/* Call these three before the sandbox. The first reads the limit on locking. */
void vault_begin(void);
/* Locks what malloc(3) has handed out so far. */
void vault_lock_heap(void);
/* Where the sandbox bars locking, locks up to that much now, for later. */
void vault_reserve(size_t);
/* False once some memory for keys could not be locked. */
bool vault_locked(void);
/* In bytes, or NO_LIMIT. */
int64_t vault_limit(void);

/* Returns zeroed memory, or NULL. For either thread. */
void *vault_alloc(size_t);
/* Takes the size that was asked for. */
void vault_free(void *, size_t);
/* Gives the system what a large change has freed. For one thread at a time. */
void vault_trim(void);

#endif
