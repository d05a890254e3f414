/* Host names. */
#ifndef RESOLVE_H
#define RESOLVE_H

#include "common/util/address.h"

/* Stores up to "most" of a name's addresses, and may block. Their number, or
 * -1. */
int resolve_name(const char *, uint16_t port, struct address *, size_t most,
    struct error *);

#endif
