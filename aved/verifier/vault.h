/* Memory for keys: locked as far as the limit allows, and wiped when freed. */
#ifndef VAULT_H
#define VAULT_H

#include <stddef.h>

/* Returns zeroed memory, or NULL. For either thread. */
void *vault_alloc(size_t);
/* Takes the size that was asked for. */
void vault_free(void *, size_t);

#endif
