/*
 * Blobs (entries and snapshots) from the verifier, cut into pieces for etcd.
 * Each is kept until its request ends, since its upload may have to restart.
 */
#ifndef BLOB_H
#define BLOB_H

#include "aved/replicator/layout.h"

struct blob {
	TAILQ_ENTRY(blob) entry;
	uint32_t serial;
	size_t size;
	struct buf *pieces;
	size_t count, cap;
	int64_t touched;
	bool lost; /* too large, or dropped: must not be stored */
};

/* Blobs whose requests have not yet come, newest first. */
TAILQ_HEAD(blobs, blob);

/* Appends to a blob. -1 if there is no memory even to mark it as lost. */
int blobs_add(struct blobs *, uint32_t serial, const uint8_t *, size_t,
    int64_t now);
/* Removes and returns a blob, empty if no part came. NULL without memory. */
struct blob *blobs_take(struct blobs *, uint32_t serial);
/* Drops the blobs that the verifier seems to have abandoned. */
void blobs_prune(struct blobs *, int64_t now);
void blob_free(struct blob *);

#endif
