/*
 * The blobs that the verifier sends, cut into pieces. One is kept until its
 * request ends, since its upload may have to begin again.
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
	bool lost; /* it was too large, or was dropped: it must not be stored */
};

/* Those that wait for their requests, the latest first. */
TAILQ_HEAD(blobs, blob);

/* 0, or -1 if there is no memory even to note the loss. */
int blobs_add(struct blobs *, uint32_t serial, const uint8_t *, size_t,
    int64_t now);
/* Hands one over; an empty one if no part came. NULL without memory. */
struct blob *blobs_take(struct blobs *, uint32_t serial);
/* Drops those that the verifier seems to have given up. */
void blobs_prune(struct blobs *, int64_t now);
void blob_free(struct blob *);

#endif
