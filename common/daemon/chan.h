/* An imsg channel: reading, writing, dispatch, back-pressure and closing. */
#ifndef CHAN_H
#define CHAN_H

#include "common/compat/imsg.h"
#include "common/daemon/loop.h"
#include "common/util/buf.h"

#define CHAN_PAYLOAD_MAX (MAX_IMSGSIZE - IMSG_HEADER_SIZE)
#define ANY_PHASE (~0U)

struct message {
	uint32_t type;
	struct cursor body;
	int fd; /* a handler that keeps it sets this to -1 */
};

/*
 * A message that matches no route, or whose handler returns -1, closes the
 * channel. The peer is to blame, unless the handler left ENOMEM in errno.
 */
struct route {
	uint32_t type;
	unsigned int phases;
	size_t max_len;
	bool with_fd;
	int (*handle)(void *arg, struct message *);
};

#define ROUTES(table) .routes = (table), .nroutes = nitems(table)

struct chan_role {
	const struct route *routes;
	size_t nroutes;
	const struct chan_role *base; /* whose routes count too, or NULL */
	/* The channel has closed itself; why is NULL at a plain end of file. */
	void (*closed)(void *arg, const char *why);
	/* If set, called after a write that leaves room in the queue. */
	void (*drained)(void *arg);
	bool fdpass;
	/* Stop reading while the queue is full. Only one end may do so. */
	bool throttle;
};

struct chan {
	struct imsgbuf imsg;
	struct watch watch;
	struct event flush;
	const struct chan_role *role; /* NULL while closed */
	void *arg;
	const char *broken;
	unsigned int phase; /* one bit, 1 at first; the owner moves it on */
	int fd;
	bool paused; /* the last write met a shortage in the kernel */
};

/* Takes over a non-blocking socket, even on failure. 0 or -1. */
int chan_open(struct chan *, int fd, const struct chan_role *, void *arg);
/* Closes at once, with no callback. Not for this channel's own handlers. */
void chan_close(struct chan *);
/* Closes at the end of this pass, with the callback. Safe anywhere. */
void chan_break(struct chan *, const char *why);
/* True if the "why" of a closed callback is a failure of this process. */
bool chan_own_fault(const char *why);

/*
 * These queue a message for the end of this pass, and take over fd unless it
 * is -1. A failure breaks the channel. A closed channel drops the message.
 */
void chan_send(struct chan *, uint32_t type, int fd, const void *, size_t);
/* Sends a buffer with the next message, or within 2 ms, and frees it. */
void chan_send_later(struct chan *, uint32_t type, struct buf *);
/* Sends a buffer, and frees it. */
void chan_send_buf(struct chan *, uint32_t type, int fd, struct buf *);
/* The same, with a number in the ID of the message's header. */
void chan_send_id(struct chan *, uint32_t type, uint32_t id, struct buf *);

/* Sends a long buffer as messages that each begin with the tag. */
void chan_send_parts(struct chan *, uint32_t type, uint8_t tag,
    const struct buf *);

/* Writes what is queued now, so that the peer works during a long pass. */
void chan_hasten(struct chan *);

/* Messages that wait to be written. */
size_t chan_queued(struct chan *);
/* True while a producer should wait for the drained callback. */
bool chan_full(struct chan *);

/* Takes a message's payload, which lasts until imsg_free(). */
struct cursor imsg_body(struct imsg *);
/* Without an event loop: waits for a message. 1, 0 at the end, or -1. */
int imsg_await(struct imsgbuf *, struct imsg *);

#endif
