/*
 * One direction of a relayed queue. Bytes are read into memory that all lanes
 * share, and written from there. A lane owns memory only for what it could not
 * yet parse, or the receiver would not yet take.
 */
#ifndef LANE_H
#define LANE_H

#include "avegated/relay/stream.h"
#include "common/util/buf.h"

#define LANE_READ_MAX (256 << 10)

/* What becomes of the rest of a PDU. */
enum fate {
	FATE_PASS,
	FATE_SKIP,
	FATE_COLLECT
};

/* All zeros is empty. */
struct lane {
	size_t rest; /* of the PDU under way */
	enum fate fate;
	struct buf unparsed;
	/* To be written: the backlog from "sent" on, and then the run. */
	struct buf backlog;
	size_t sent;
	uint8_t *run;
	size_t run_len;
	int sips;  /* reads that are to be short, as a large PDU may follow */
	int error; /* that a splice met, and took from the socket */
};

/* The bytes being parsed, which last until the next lane_read() of any lane. */
struct input {
	uint8_t *p;
	size_t left;
	bool ended; /* nothing will follow them */
	int error;  /* why, or 0 at a plain end */
};

/* Returns what was left unparsed, and at most that much more from the socket.
 */
struct input lane_read(struct lane *, struct stream *, size_t most);
/* Keeps the rest of the input for the next time. */
void lane_keep(struct lane *, const struct input *);

/* Before the sandbox: lets lane_splice() work, where the system can. */
void lanes_begin(void);
/*
 * If much of a PDU is still to pass, and nothing else waits, moves some of it
 * from socket to socket. Returns how much the receiver took; what it did not is
 * in the backlog. Failures are left for the next read or write to find.
 */
size_t lane_splice(struct lane *, const struct stream *from,
    const struct stream *to);

/* Moves that much of the input to the output. */
void lane_pass(struct lane *, struct input *, size_t);
/* Returns where to append bytes that are not in the input. */
struct buf *lane_insert(struct lane *);
/* Writes what it can and keeps the rest. Returns how much, or -1 with errno. */
ssize_t lane_write(struct lane *, struct stream *);
/* Forgets the output. */
void lane_drop(struct lane *);
/* The same where the receiver stays: no PDU may follow what it has. */
void lane_cut(struct lane *);
void lane_free(struct lane *);

static inline void
input_skip(struct input *in, size_t len)
{
	in->p += len;
	in->left -= len;
}

static inline bool
lane_blocked(const struct lane *l)
{
	return l->backlog.len > 0;
}

/* True while the receiver has only part of a PDU. */
static inline bool
lane_within_pdu(const struct lane *l)
{
	return l->rest > 0 && l->fate == FATE_PASS;
}

#endif
