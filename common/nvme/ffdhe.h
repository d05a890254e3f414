/* libcrypto's Diffie-Hellman, over the groups of RFC 7919. */
#ifndef FFDHE_H
#define FFDHE_H

#include <openssl/dh.h>

#include "common/util/error.h"

/* Groups go by their NVMe ID. 0 is the null group, whose values are empty. */
#define FFDHE_GROUPS 6
#define FFDHE_MAX 1024

/* The latest key pair of each group. All zeros is empty. */
struct ffdhe_cache {
	DH *pairs[FFDHE_GROUPS];
	int64_t expires[FFDHE_GROUPS];
};

/* The length of a group's values. */
size_t ffdhe_len(unsigned int group);
/* Makes a key pair, writes the public value and returns the pair, or NULL. */
DH *ffdhe_begin(unsigned int group, uint8_t *share);
/* The same, but returns another reference to a recent pair if there is one. */
DH *ffdhe_reuse(struct ffdhe_cache *, unsigned int group, uint8_t *share);
void ffdhe_cache_free(struct ffdhe_cache *);
/*
 * Writes the shared value; -1 if the peer's public value is not in the group.
 * That value may lack its leading zeros, as SPDK 24.05 sends it.
 */
int ffdhe_finish(DH *, const uint8_t *share, size_t len, uint8_t *shared);

#endif
