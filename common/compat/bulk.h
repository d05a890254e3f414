/*
 * Memory for large tables that are read at random. With small pages each
 * look-up misses the TLB, which in a virtual machine costs as much as an HMAC.
 */
#ifndef BULK_H
#define BULK_H

#include "common/compat/compat.h"

/* Multiples of this may get large pages. */
#define BULK_UNIT (2 << 20)

/* Before the sandbox and any thread: asks for large pages from now on. */
void bulk_begin(void);
/* Returns zeros, or NULL. For any thread. */
void *bulk_map(size_t count, size_t size);
void bulk_unmap(void *, size_t);

#endif
