/*
 * A digest of all records, by which two keystores can be compared. It covers
 * names, states, keys and expiry times, and tells nothing without the master
 * key. It is the keyed multiset hash MSet-XOR of Clarke, Devadas, van Dijk,
 * Gassend and Suh, with HMAC, so a change costs only as much as it changes.
 */
#ifndef DIGEST_H
#define DIGEST_H

#include "keystore/seal.h"

#define DIGEST_TEXT_SIZE (2 * SEAL_MAC_LEN + 1)

/* All zeros is the digest of no records. Only digest_text() may show it. */
struct digest {
	uint8_t sum[SEAL_MAC_LEN];
};

/* Adds a record or, called again, removes it. Skips the kept rows. 0 or -1. */
int digest_toggle(struct digest *, struct sealer *, const struct record *,
    struct kept);
/* Writes DIGEST_TEXT_SIZE bytes. 0 or -1. */
int digest_text(const struct digest *, struct sealer *, char *);

#endif
