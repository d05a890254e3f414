/* libcrypto's Diffie-Hellman, over the groups of RFC 7919. */
#ifndef FFDHE_H
#define FFDHE_H

#include <openssl/dh.h>

#include "common/util/error.h"

/* Groups go by their NVMe ID. 0 is the null group, whose values are empty. */
#define FFDHE_GROUPS 6
#define FFDHE_MAX 1024

/* The length of a group's values. */
size_t ffdhe_len(unsigned int group);
/* Makes a key pair, writes the public value and returns the pair, or NULL. */
DH *ffdhe_begin(unsigned int group, uint8_t *share);
/* Writes the shared value; -1 if the peer's is not in the group. */
int ffdhe_finish(DH *, const uint8_t *share, uint8_t *shared);

#endif
