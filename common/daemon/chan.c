#include <errno.h>

#include "common/daemon/chan.h"
#include "common/sandbox/sandbox.h"

#define HIGH_MARK 256
#define LATER (2 * MILLISECOND)
#define SHORTAGE_PAUSE (50 * MILLISECOND)

static const char no_memory[] = "out of memory";
static const char cannot_send[] = "cannot send a message";

static loop_callback on_event;

bool
chan_own_fault(const char *why)
{
	return why == no_memory || why == cannot_send;
}

size_t
chan_queued(struct chan *c)
{
	return c->role == NULL ? 0 : imsgbuf_queuelen(&c->imsg);
}

bool
chan_full(struct chan *c)
{
	return chan_queued(c) >= HIGH_MARK;
}

static void
rewatch(struct chan *c)
{
	short events = c->role->throttle && chan_full(c) ? 0 : EV_READ;

	if (chan_queued(c) > 0 && !c->paused)
		events |= EV_WRITE;
	watch_set(&c->watch, c->fd, events, on_event, c);
}

static void
finish(struct chan *c, const char *why)
{
	const struct chan_role *role = c->role;

	chan_close(c);
	role->closed(c->arg, why);
}

static const struct route *
find_route(const struct chan *c, const struct message *m)
{
	for (const struct chan_role *role = c->role; role != NULL;
	     role = role->base) {
		for (size_t i = 0; i < role->nroutes; i++) {
			const struct route *r = &role->routes[i];

			if (r->type == m->type && (r->phases & c->phase) &&
			    m->body.left <= r->max_len &&
			    r->with_fd == (m->fd != -1))
				return r;
		}
	}
	return NULL;
}

struct cursor
imsg_body(struct imsg *im)
{
	size_t len = imsg_get_len(im);
	struct ibuf rest;

	return imsg_get_ibuf(im, &rest) == 0 ? CURSOR(ibuf_data(&rest), len) :
					       CURSOR("", 0);
}

static void
dispatch(struct chan *c, struct imsg *im)
{
	struct message m = { imsg_get_type(im), imsg_body(im),
		imsg_get_fd(im) };
	const struct route *route = find_route(c, &m);

	errno = 0;
	if (route == NULL || (m.fd != -1 && sandbox_adopt(m.fd) == -1))
		c->broken = errno == ENOMEM ? no_memory : "unexpected message";
	else if (route->handle(c->arg, &m) == -1)
		c->broken = errno == ENOMEM ? no_memory : "malformed message";
	if (m.fd != -1)
		close(m.fd);
}

static bool
hung_up(int error)
{
	return error == EPIPE || error == ECONNRESET;
}

/* Returns -1 at the end of the stream. */
static int
receive(struct chan *c)
{
	struct imsg im;
	int n;

	if ((n = imsgbuf_read(&c->imsg)) == 0 || (n == -1 && hung_up(errno)))
		return -1;
	while (n == 1 && c->broken == NULL &&
	    (n = imsgbuf_get(&c->imsg, &im)) == 1) {
		dispatch(c, &im);
		imsg_free(&im);
	}
	if (n == -1)
		c->broken =
		    errno_is_shortage(errno) ? no_memory : "unreadable message";
	return 0;
}

/* Returns -1 if nothing more can be written. */
static int
transmit(struct chan *c)
{
	c->paused = false;
	if (imsgbuf_write(&c->imsg) == 0)
		return 0;
	/* The socket stays writable, so only a timer can wait for this. */
	if (errno_is_shortage(errno)) {
		c->paused = true;
		timer_start(&c->flush, SHORTAGE_PAUSE);
		return 0;
	}
	if (!hung_up(errno))
		c->broken = cannot_send;
	return -1;
}

static void
on_event(int fd, short what, void *arg)
{
	struct chan *c = arg;
	bool ended = false, writing = what & (EV_WRITE | EV_TIMEOUT);

	if (c->broken == NULL && (what & EV_READ))
		ended = receive(c) == -1;
	if (c->broken == NULL && !ended && writing)
		ended = transmit(c) == -1;
	if (ended || c->broken != NULL) {
		finish(c, c->broken);
		return;
	}
	/* After a read, what the handlers queued is written by the flush. */
	if (!writing)
		return;
	if (c->role->drained != NULL && !chan_full(c))
		c->role->drained(c->arg);
	rewatch(c);
}

int
chan_open(struct chan *c, int fd, const struct chan_role *role, void *arg)
{
	memset(c, 0, sizeof(*c));
	if (imsgbuf_init(&c->imsg, fd) == -1) {
		close(fd);
		return -1;
	}
	if (role->fdpass)
		imsgbuf_allow_fdpass(&c->imsg);
	c->role = role;
	c->arg = arg;
	c->phase = 1;
	c->fd = fd;
	evtimer_set(&c->flush, on_event, c);
	rewatch(c);
	return 0;
}

void
chan_close(struct chan *c)
{
	if (c->role == NULL)
		return;
	watch_stop(&c->watch);
	evtimer_del(&c->flush);
	imsgbuf_clear(&c->imsg);
	close(c->fd);
	c->role = NULL;
}

void
chan_break(struct chan *c, const char *why)
{
	if (c->role == NULL || c->broken != NULL)
		return;
	c->broken = why;
	timer_soon(&c->flush);
}

static void
enqueue(struct chan *c, uint32_t type, uint32_t id, int fd, const void *data,
    size_t len)
{
	if (c->role != NULL && c->broken == NULL &&
	    imsg_compose(&c->imsg, type, id, 0, fd, data, len) == 1) {
		/* While the socket is watched for room, that event writes. */
		if (!(c->watch.events & EV_WRITE))
			timer_soon(&c->flush);
		else
			rewatch(c);
		return;
	}
	chan_break(c, errno == ENOMEM ? no_memory : cannot_send);
	if (fd != -1)
		close(fd);
}

void
chan_send(struct chan *c, uint32_t type, int fd, const void *data, size_t len)
{
	enqueue(c, type, 0, fd, data, len);
}

void
chan_send_id(struct chan *c, uint32_t type, uint32_t id, struct buf *b)
{
	if (b->failed)
		chan_break(c, no_memory);
	enqueue(c, type, id, -1, b->data, b->len);
	buf_free(b);
}

void
chan_send_buf(struct chan *c, uint32_t type, int fd, struct buf *b)
{
	if (b->failed)
		chan_break(c, no_memory);
	chan_send(c, type, fd, b->data, b->len);
	buf_free(b);
}

void
chan_send_parts(struct chan *c, uint32_t type, uint8_t tag,
    const struct buf *whole)
{
	struct buf b = { 0 };
	size_t len;

	for (size_t at = 0; at < whole->len; at += len) {
		len = MINIMUM(whole->len - at, CHAN_PAYLOAD_MAX - 1);
		buf_u8(&b, tag);
		buf_put(&b, whole->data + at, len);
		chan_send_buf(c, type, -1, &b);
	}
}

void
chan_hasten(struct chan *c)
{
	/* The flush is still due, and will meet any failure again. */
	if (c->role != NULL && c->broken == NULL &&
	    !(c->watch.events & EV_WRITE))
		(void)imsgbuf_write(&c->imsg);
}

void
chan_send_later(struct chan *c, uint32_t type, struct buf *b)
{
	/* Behind other messages, this one leaves when they do. */
	bool first = chan_queued(c) == 0;

	if (c->role == NULL || c->broken != NULL || b->failed || chan_full(c) ||
	    imsg_compose(&c->imsg, type, 0, 0, -1, b->data, b->len) != 1)
		chan_send_buf(c, type, -1, b);
	else if (first)
		timer_start(&c->flush, LATER);
	buf_free(b);
}

int
imsg_await(struct imsgbuf *ib, struct imsg *m)
{
	int n;

	while ((n = imsgbuf_get(ib, m)) == 0)
		if ((n = imsgbuf_read(ib)) != 1)
			break;
	return n;
}
