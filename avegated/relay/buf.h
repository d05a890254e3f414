/*
 * One direction of a relayed queue. Bytes are read into memory that all buffers
 * share, and written from there. A buffer owns memory only for what it could
 * not yet parse, or the receiver would not yet take.
 */
#ifndef RELAY_BUF_H
#define RELAY_BUF_H

#include "avegated/relay/stream.h"
#include "common/util/buf.h"

#define RELAY_BUF_READ_MAX (256 << 10)

/* What becomes of the rest of a PDU. */
enum pdu_action {
	ACTION_PASS,
	ACTION_SKIP,
	ACTION_COLLECT
};

/* All zeros is empty. */
struct relay_buf {
	size_t rest; /* bytes left of the PDU under way */
	enum pdu_action action;
	struct buf unparsed;
	/* To be written: the backlog from "sent" on, and then the run. */
	struct buf backlog;
	size_t sent;
	uint8_t *run;
	size_t run_len;
	int short_reads; /* reads to keep short, so a payload can be spliced */
	int error;	 /* an errno that splicing took from the socket */
};

/* Bytes being parsed, valid until the next relay_buf_read() of any buffer. */
struct input {
	uint8_t *p;
	size_t left;
	bool ended; /* nothing will follow them */
	int error;  /* why, or 0 at a plain end */
};

/* Returns the unparsed bytes, and up to "most" more from the stream. */
struct input relay_buf_read(struct relay_buf *, struct stream *, size_t most);
/* Keeps the rest of the input for the next time. */
void relay_buf_keep(struct relay_buf *, const struct input *);

/* Before the sandbox: lets relay_buf_splice() work, where the system can. */
void relay_bufs_begin(void);
/*
 * If much of a PDU is still to pass, and nothing else waits, moves some of it
 * from socket to socket. Returns how much the receiver took; what it did not is
 * in the backlog. Failures are left for the next read or write to find.
 */
size_t relay_buf_splice(struct relay_buf *, const struct stream *from,
    const struct stream *to);

/* Moves that much of the input to the output. */
void relay_buf_pass(struct relay_buf *, struct input *, size_t);
/* Returns where to append bytes that are not in the input. */
struct buf *relay_buf_insert(struct relay_buf *);
/* Writes what it can and keeps the rest. Returns how much, or -1 with errno. */
ssize_t relay_buf_write(struct relay_buf *, struct stream *);
/* Forgets the output. */
void relay_buf_drop(struct relay_buf *);
/* The same, and blocks all later PDUs: the receiver may have half of one. */
void relay_buf_cut(struct relay_buf *);
void relay_buf_free(struct relay_buf *);

static inline void
input_skip(struct input *in, size_t len)
{
	in->p += len;
	in->left -= len;
}

static inline bool
relay_buf_blocked(const struct relay_buf *l)
{
	return l->backlog.len > 0;
}

/* True while the receiver has only part of a PDU. */
static inline bool
relay_buf_within_pdu(const struct relay_buf *l)
{
	return l->rest > 0 && l->action == ACTION_PASS;
}

#endif
