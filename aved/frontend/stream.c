/* Established connections: reading requests, and writing results. */

#include "aved/frontend/frontend.h"

#define RECORD_MAX 16384
#define LINGER_TIME (2 * SECOND)
/* A larger buffer is not kept while the connection is idle. */
#define SMALL_BUFFER 2048

/* How many more requests the connection may have unanswered. */
static size_t
room(const struct conn *c)
{
	size_t unwritten = (c->out.len + PDU_RESULT_LEN - 1) / PDU_RESULT_LEN;

	return UNANSWERED_MAX -
	    MINIMUM(c->unanswered + unwritten, UNANSWERED_MAX);
}

static bool
busy(struct frontend *fe)
{
	return fe->in_flight >= IN_FLIGHT_MAX || chan_full(&fe->verifier);
}

static void
enqueue(struct conn *c)
{
	if (!c->queued)
		TAILQ_INSERT_TAIL(&c->fe->queued, c, queue_entry);
	c->queued = true;
	pass_schedule(c->fe);
}

static void
rewatch(struct conn *c)
{
	bool reading = c->state == CONN_OPEN && room(c) > 0;

	if (reading && c->more)
		enqueue(c);
	/* The peer's time to finish a PDU runs only while we are listening. */
	if (c->state == CONN_OPEN && (!reading || !c->partial_input))
		conn_deadline(c, 0);
	else if (c->deadline == 0)
		conn_deadline(c, clock_now() + PEER_DEADLINE);
	base_conn_watch(&c->conn,
	    (short)((reading && !c->queued ? EV_READ : 0) |
		(c->blocked ? EV_WRITE : 0)));
}

/* Closes a draining connection once all is written, or else watches it. */
static void
close_or_rewatch(struct conn *c)
{
	if (c->state != CONN_DRAINING || c->unanswered > 0 || c->out.len > 0) {
		rewatch(c);
		return;
	}
	transport_goodbye(c->tls);
	if (c->cause == CAUSE_HANGUP || shutdown(c->conn.fd, SHUT_WR) == -1) {
		conn_close(c, c->cause);
		return;
	}
	c->state = CONN_LINGERING;
	conn_deadline(c, clock_now() + LINGER_TIME);
	base_conn_watch(&c->conn, EV_READ);
}

static void
drain(struct conn *c, enum cause cause)
{
	c->state = CONN_DRAINING;
	c->cause = cause;
	conn_deadline(c, clock_now() + PEER_DEADLINE);
}

/* Forwards one request, and returns what its decoder did. */
static ssize_t
take_request(struct conn *c, const uint8_t *p, size_t len)
{
	struct delegated_request d;
	ssize_t n = request_decode(p, len, &d.request);

	if (n > 0)
		link_request(c, &d.request);
	else if (n == -1 && c->extended &&
	    (n = delegated_decode(p, len, &d)) > 0)
		link_delegated(c, p, (size_t)n);
	return n;
}

/* Forwards the whole requests, and keeps the rest. True if there were any. */
static bool
take_requests(struct conn *c, const uint8_t *p, size_t len)
{
	bool any = false;
	ssize_t n;

	/* Requests that share a batch have their results in one record. */
	link_make_room(c->fe, len);
	while ((n = take_request(c, p, len)) > 0) {
		p += n;
		len -= (size_t)n;
		any = true;
	}
	buf_reset(&c->in);
	if (n == 0)
		buf_put(&c->in, p, len);
	if (n == -1 || c->in.failed)
		drain(c, CAUSE_BAD_PDU);
	return any;
}

/* Reads at most one TLS record, and no more requests than room() allows. */
static void
receive(struct conn *c)
{
	uint8_t bytes[PDU_REQUEST_MAX + RECORD_MAX];
	struct reading got = { 0 };
	bool progress;
	enum io io;

	if (c->state != CONN_OPEN || room(c) == 0)
		return; /* rewatch() has stopped the reading already */
	if (c->in.len > 0)
		memcpy(bytes, c->in.data, c->in.len);
	io = transport_read(c->tls, bytes + c->in.len,
	    MINIMUM(RECORD_MAX, room(c) * PDU_REQUEST_MIN), &got);
	if (io == IO_FAILED) {
		conn_close(c, CAUSE_TLS);
		return;
	}
	c->more = got.more;
	c->blocked |= io == IO_WANT_WRITE;
	progress = got.len > 0 && take_requests(c, bytes, c->in.len + got.len);
	if (progress || got.alive)
		c->active = clock_now();
	c->partial_input = c->in.len > 0 || got.midway;
	if (io == IO_END)
		drain(c, CAUSE_HANGUP);
	else if (c->state == CONN_OPEN && progress && c->partial_input)
		conn_deadline(c, c->active + PEER_DEADLINE);
	close_or_rewatch(c);
}

static void
transmit(struct conn *c)
{
	enum io io = IO_DONE;
	size_t n;

	while (c->out.len > 0 && io == IO_DONE) {
		io = transport_write(c->tls, c->out.data, c->out.len, &n);
		buf_drop(&c->out, n);
		if (n > 0)
			c->unsent_notice = 0;
	}
	if (io == IO_FAILED || io == IO_END || c->out.failed) {
		conn_close(c, CAUSE_TLS);
		return;
	}
	c->blocked = c->out.len > 0;
	if (!c->blocked && c->out.cap > SMALL_BUFFER && c->unanswered == 0)
		buf_free(&c->out);
	close_or_rewatch(c);
}

static void
linger(struct conn *c)
{
	uint8_t ignored[RECORD_MAX];

	if (read(c->conn.fd, ignored, sizeof(ignored)) <= 0)
		conn_close(c, c->cause);
}

void
stream_event(struct conn *c, short what)
{
	if (c->state == CONN_LINGERING)
		linger(c);
	else if (what & EV_WRITE)
		transmit(c);
	else if (busy(c->fe)) {
		enqueue(c);
		rewatch(c);
	} else
		receive(c);
}

void
stream_open(struct conn *c)
{
	/* A request may have come with the handshake's last bytes. */
	c->more = transport_buffered(c->tls);
	rewatch(c);
}

static void
mark_dirty(struct conn *c)
{
	if (!c->dirty)
		TAILQ_INSERT_TAIL(&c->fe->dirty, c, dirty_entry);
	c->dirty = true;
}

int
stream_result(struct conn *c, const struct result *r)
{
	if (c->unanswered == 0)
		return -1;
	c->unanswered--;
	/* The buffer remembers a failure, and transmit() checks for it. */
	if (buf_reserve(&c->out, PDU_RESULT_LEN) == 0) {
		result_encode(r, c->out.data + c->out.len);
		c->out.len += PDU_RESULT_LEN;
	}
	mark_dirty(c);
	return 0;
}

int
stream_answer(struct conn *c, const uint8_t *pdu, size_t len)
{
	if (c->unanswered == 0 || !c->extended)
		return -1;
	c->unanswered--;
	buf_put(&c->out, pdu, len);
	mark_dirty(c);
	return 0;
}

void
stream_notice(struct conn *c, uint8_t flags)
{
	uint8_t pdu[PDU_REPLY_MAX];

	if (c->state != CONN_OPEN || !c->extended ||
	    (flags != 0 && flags == c->unsent_notice))
		return;
	c->unsent_notice = flags;
	buf_put(&c->out, pdu,
	    reply_encode(&(struct ave_reply){ .is_notice = true,
			     .notice = flags },
		pdu));
	mark_dirty(c);
}

/* Reads once from each connection that was queued at the start. */
static void
serve_queue(struct frontend *fe)
{
	struct conn *c, *last = TAILQ_LAST(&fe->queued, conns);
	bool done = last == NULL;

	while (!done && !busy(fe)) {
		c = TAILQ_FIRST(&fe->queued);
		done = c == last;
		TAILQ_REMOVE(&fe->queued, c, queue_entry);
		c->queued = false;
		receive(c);
	}
}

static void
on_pass_end(int fd, short what, void *arg)
{
	struct frontend *fe = arg;
	struct conn *c;

	fe->scheduled = true;
	/* Send a large batch first, so the verifier works while we write. */
	if (fe->batch_len > sizeof(fe->batch) / 4)
		link_flush_now(fe);
	while ((c = TAILQ_FIRST(&fe->dirty)) != NULL) {
		TAILQ_REMOVE(&fe->dirty, c, dirty_entry);
		c->dirty = false;
		transmit(c);
	}
	serve_queue(fe);
	link_flush(fe);
	fe->scheduled = false;
	/* Poll the sockets before the next round, so that none starves. */
	if (!TAILQ_EMPTY(&fe->queued) && !busy(fe))
		timer_start(&fe->pass_end, 0);
	if (fe->in_flight == 0)
		handshakes_resume(fe);
}

void
streams_init(struct frontend *fe)
{
	TAILQ_INIT(&fe->queued);
	TAILQ_INIT(&fe->dirty);
	evtimer_set(&fe->pass_end, on_pass_end, fe);
}
