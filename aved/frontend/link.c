#include "aved/batch.h"
#include "aved/frontend/frontend.h"
#include "common/daemon/role.h"

#define REPORT_DELAY (250 * MILLISECOND)

static void
on_report(int fd, short what, void *arg)
{
	struct frontend *fe = arg;
	struct buf b = { 0 };

	fe->reporting = false;
	if (!chan_full(&fe->verifier)) {
		buf_u32(&b, fe->lobby.count);
		buf_u32(&b, fe->in_flight);
		chan_send_buf(&fe->verifier, MSG_LOAD, -1, &b);
	}
	if (fe->lobby.count > 0 || fe->in_flight > 0 ||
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
	acceptor_hold(&fe->acceptor, chan_full(&fe->verifier));
}

void
link_request(struct conn *c, const struct request *r)
{
	struct frontend *fe = c->fe;

	if (fe->batch_len + BATCH_REQUEST_MAX > sizeof(fe->batch))
		link_flush(fe);
	if (fe->batch_len == 0) {
		store_le(fe->batch, 8, (uint64_t)clock_now());
		fe->batch_len = 8;
		streams_schedule(fe);
	}
	fe->batch_len +=
	    batch_put_request(fe->batch + fe->batch_len, c->ticket, r);
	c->asked++;
	fe->in_flight++;
}

static int
on_judgement(void *arg, struct message *m)
{
	struct conn *c = conn_find(arg, get_u64(&m->body));

	if (c == NULL)
		return m->body.failed ? -1 : 0;
	if (c->state != CONN_CLAIMED)
		return -1;
	if (m->type == MSG_DENY)
		transport_deny(c->tls, get_u8(&m->body));
	else if (transport_admit(c->tls, &m->body) == -1)
		return -1;
	else
		lobby_prove(&c->guest);
	c->state = CONN_HANDSHAKE;
	handshake_continue(c);
	return 0;
}

static int
on_results(void *arg, struct message *m)
{
	struct frontend *fe = arg;
	struct result r;
	struct conn *c;

	while (m->body.left > 0) {
		c = conn_find(fe, batch_get_result(&m->body, &r));
		if (m->body.failed || fe->in_flight == 0)
			return -1;
		fe->in_flight--;
		if (c != NULL && r.authres != AUTHRES_WITHHELD &&
		    stream_result(c, &r) == -1)
			return -1;
	}
	streams_schedule(fe);
	return 0;
}

static int
on_revoke(void *arg, struct message *m)
{
	struct conn *c = conn_find(arg, get_u64(&m->body));

	if (c != NULL)
		conn_close(c, CAUSE_REVOKED);
	return cursor_done(&m->body) ? 0 : -1;
}

static void
on_drained(void *arg)
{
	struct frontend *fe = arg;

	acceptor_hold(&fe->acceptor, false);
	if (!TAILQ_EMPTY(&fe->queued))
		timer_start(&fe->pass_end, 0);
}

static const struct route routes[] = {
	{ MSG_RESULTS, ANY_PHASE, CHAN_PAYLOAD_MAX, false, on_results },
	{ MSG_ADMIT, ANY_PHASE, 128, false, on_judgement },
	{ MSG_DENY, ANY_PHASE, 9, false, on_judgement },
	{ MSG_REVOKE, ANY_PHASE, 8, false, on_revoke },
};

static const struct chan_role role = { routes, nitems(routes), role_closed,
	on_drained, false, false };

int
link_open(struct frontend *fe, int fd)
{
	evtimer_set(&fe->report, on_report, fe);
	return chan_open(&fe->verifier, fd, &role, fe);
}
