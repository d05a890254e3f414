/* A range of addresses, such as 192.0.2.0/24. */
#ifndef NETWORK_H
#define NETWORK_H

#include "common/util/address.h"

/* It has no padding. All zeros holds every address of both families. */
struct network {
	struct address base;
	uint32_t bits;
};

/* Parses ADDRESS/BITS, or one ADDRESS. 0 or -1. */
int network_parse(struct network *, const char *, struct error *);
bool network_holds(const struct network *, const struct address *);

#endif
