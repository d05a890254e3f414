/*
 * The socket under a TLS library. The library gets one record a turn, so that
 * a stream of records with no data, such as KeyUpdates, cannot keep the loop.
 */
#ifndef WIRE_H
#define WIRE_H

#include "common/util/buf.h"

#define WIRE_HEAD 5

/* Fill in fd; the rest starts as zeros. */
struct wire {
	int fd;
	bool ended;	/* the peer has closed, or reading failed */
	size_t records; /* that this turn has completed */

	bool flight, drained;
	uint8_t head[WIRE_HEAD];
	size_t head_len, body_left;
	struct buf ahead; /* read from the socket, and not yet handed over */
	size_t ahead_at;
};

/* Begins a turn: one record, or in a handshake all that one read(2) brings. */
void wire_turn(struct wire *, bool flight);
/* As read(2), but EAGAIN also ends the turn. */
ssize_t wire_read(struct wire *, void *, size_t);
/* True if there is input that the socket no longer shows. */
bool wire_buffered(const struct wire *);
/* True if the library has had only part of a record. */
bool wire_midway(const struct wire *);
void wire_free(struct wire *);

#endif
