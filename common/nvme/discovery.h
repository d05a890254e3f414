/* The entries of the Discovery log page, 70h. */
#ifndef DISCOVERY_H
#define DISCOVERY_H

#include "common/util/address.h"

/* The header is as long as an entry. */
#define DISCOVERY_ENTRY_LEN 1024

/* Reads where an entry points. False unless it is NVMe/TCP, and sound. */
bool discovery_get_address(const uint8_t *entry, struct address *);
/* Points an entry there. Our interfaces mean nothing to a host: no scope. */
void discovery_set_address(uint8_t *entry, const struct address *);

#endif
