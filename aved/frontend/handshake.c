/*
 * Scheduling of TLS handshakes. One key exchange can take several milliseconds,
 * so those steps are queued and run a time slice at a time, with the requests
 * of established connections answered in between.
 */
#include "aved/frontend/frontend.h"

#define SLICE (1 * MILLISECOND)
/* With more handshakes than this, even reading a ClientHello is queued. */
#define MANY_HANDSHAKES 64

static void
claim(struct conn *c)
{
	struct buf b = { 0 };
	uint32_t type;

	c->state = CONN_CLAIMED;
	buf_u64(&b, c->conn.conn_id);
	buf_put(&b, &c->conn.from, sizeof(c->conn.from));
	type = transport_claim(c->tls, &b);
	link_send(c->fe, type, &b, true);
}

static void
finish(struct conn *c)
{
	struct buf b = { 0 };

	buf_u64(&b, c->conn.conn_id);
	transport_describe(c->tls, &b);
	if ((c->extended = transport_has_protocol(c->tls)))
		buf_u8(&b, 1);
	link_send(c->fe, MSG_OPENED, &b, false);
	conn_opened(c);
	stream_open(c);
}

static void
step(struct conn *c)
{
	if (c->tls == NULL &&
	    (c->tls = transport_new(c->fe->server, c->conn.fd)) == NULL) {
		conn_close(c, CAUSE_CROWDED);
		return;
	}
	switch (transport_handshake(c->tls)) {
	case IO_DONE:
		finish(c);
		break;
	case IO_WANT_READ:
		base_conn_watch(&c->conn, EV_READ);
		break;
	case IO_WANT_WRITE:
		base_conn_watch(&c->conn, EV_WRITE);
		break;
	case IO_CLAIM:
		claim(c);
		break;
	case IO_END:
		conn_close(c, CAUSE_HANGUP);
		break;
	case IO_FAILED:
		conn_close(c, CAUSE_TLS);
		break;
	}
}

static void
on_handshake_timer(int fd, short what, void *arg)
{
	struct frontend *fe = arg;
	int64_t start = clock_now(), now = start;
	struct conn *c;

	/* Let requests read during the last slice get their results first. */
	if ((fe->in_flight > 0 || fe->scheduled) &&
	    now < fe->handshakes_after) {
		timer_start(&fe->handshake_timer, fe->handshakes_after - now);
		return;
	}
	while (now - start < SLICE &&
	    (c = srclimit_next(&fe->conns.srclimit)) != NULL) {
		step(c);
		now = clock_now();
	}
	/* Under full load, handshakes and requests each get half the time. */
	fe->handshakes_after = now + (now - start);
	handshakes_resume(fe);
}

void
handshake_continue(struct conn *c)
{
	struct frontend *fe = c->fe;

	/* Stop watching only if the peer sends early: it saves two syscalls. */
	if (c->state == CONN_CLAIMED || c->conn.limit_entry.waiting)
		base_conn_watch(&c->conn, 0);
	else if (c->tls != NULL ? transport_costly(c->tls) :
				  fe->conns.srclimit.count > MANY_HANDSHAKES) {
		srclimit_wait(&fe->conns.srclimit, &c->conn.limit_entry);
		handshakes_resume(fe);
	} else
		step(c);
}

void
handshakes_init(struct frontend *fe)
{
	evtimer_set(&fe->handshake_timer, on_handshake_timer, fe);
}
