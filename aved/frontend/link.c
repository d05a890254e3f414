/* A front end's messages to the verifier, and the batching of requests. */
#include "aved/batch.h"
#include "aved/frontend/frontend.h"

#define REPORT_DELAY (250 * MILLISECOND)

static void
on_report(int fd, short what, void *arg)
{
	struct frontend *fe = arg;
	struct buf b = { 0 };

	fe->reporting = false;
	if (!chan_full(&fe->verifier)) {
		buf_u32(&b, fe->conns.srclimit.count);
		buf_u32(&b, fe->in_flight);
		chan_send_buf(&fe->verifier, MSG_LOAD, -1, &b);
	}
	if (fe->conns.srclimit.count > 0 || fe->in_flight > 0 ||
	    chan_full(&fe->verifier))
		link_note_load(fe);
}

void
link_note_load(struct frontend *fe)
{
	if (!fe->reporting)
		timer_start(&fe->report, REPORT_DELAY);
	fe->reporting = true;
}

void
link_flush(struct frontend *fe)
{
	if (fe->batch_len == 0)
		return;
	chan_send(&fe->verifier, MSG_REQUESTS, -1, fe->batch, fe->batch_len);
	fe->batch_len = 0;
	link_note_load(fe);
}

void
link_send(struct frontend *fe, uint32_t type, struct buf *b, bool urgent)
{
	link_flush(fe);
	if (urgent)
		chan_send_buf(&fe->verifier, type, -1, b);
	else
		chan_send_later(&fe->verifier, type, b);
	/* Each connection causes few messages, so this bounds the queue. */
	acceptor_hold(&fe->conns.acceptor, chan_full(&fe->verifier));
}

void
pass_schedule(struct frontend *fe)
{
	if (!fe->scheduled)
		timer_soon(&fe->pass_end);
	fe->scheduled = true;
}

void
link_flush_now(struct frontend *fe)
{
	link_flush(fe);
	chan_hasten(&fe->verifier);
}

void
link_make_room(struct frontend *fe, size_t len)
{
	if (fe->batch_len > 0 &&
	    fe->batch_len + len + BATCH_REQUEST_MAX > sizeof(fe->batch))
		link_flush_now(fe);
}

void
link_request(struct conn *c, const struct request *r)
{
	struct frontend *fe = c->fe;

	link_make_room(fe, 0);
	if (fe->batch_len == 0) {
		store_le(fe->batch, 8, (uint64_t)clock_now());
		fe->batch_len = 8;
		pass_schedule(fe);
	}
	fe->batch_len +=
	    batch_put_request(fe->batch + fe->batch_len, c->conn.conn_id, r);
	c->unanswered++;
	fe->in_flight++;
}

void
link_delegated(struct conn *c, const uint8_t *pdu, size_t len)
{
	struct buf b = { 0 };

	buf_u64(&b, c->conn.conn_id);
	buf_u64(&b, clock_now());
	buf_put(&b, pdu, len);
	link_send(c->fe, MSG_DELEGATED, &b, true);
	c->unanswered++;
	c->fe->in_flight++;
	link_note_load(c->fe);
}

void
link_init(struct frontend *fe)
{
	evtimer_set(&fe->report, on_report, fe);
}
