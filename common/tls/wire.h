/*
 * The socket under a TLS library. The library gets one record per event, so
 * that records with no data, such as KeyUpdates, cannot hog the event loop.
 */
#ifndef WIRE_H
#define WIRE_H

#include "common/util/buf.h"

#define WIRE_HEAD 5

/* Fill in fd; the rest starts as zeros. */
struct wire {
	int fd;
	bool ended;	/* the peer has closed, or reading failed */
	size_t records; /* completed since wire_begin_event() */

	bool flight, drained;
	uint8_t head[WIRE_HEAD];
	size_t head_len, body_left;
	uint8_t
	    hello_head[4]; /* the first handshake message's type and length */
	size_t hello_head_len;
	struct buf ahead; /* read from the socket, and not yet handed over */
	size_t ahead_at;
};

/* Begins an event's reads: one record or, with "flight", one read(2). */
void wire_begin_event(struct wire *, bool flight);
/* As read(2), but also fails with EAGAIN once that much has been read. */
ssize_t wire_read(struct wire *, void *, size_t);
/* True if there is input that the socket no longer shows. */
bool wire_buffered(const struct wire *);
/* True if the library has had only part of a record. */
bool wire_midway(const struct wire *);
void wire_free(struct wire *);

#endif
