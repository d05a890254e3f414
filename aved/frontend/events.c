/* Dispatches socket events and the verifier's messages. */
#include "aved/batch.h"
#include "aved/frontend/frontend.h"

static void
on_accept(void *arg)
{
	struct conn *c = arg;

	c->fe = c->conn.conns->owner;
	conn_deadline(c, clock_now() + PEER_DEADLINE);
	base_conn_watch(&c->conn, EV_READ);
	link_note_load(c->fe);
}

static void
on_socket(void *arg, short what)
{
	struct conn *c = arg;

	if (c->state < CONN_OPEN)
		handshake_continue(c);
	else
		stream_event(c, what);
}

static int
on_admit_or_deny(void *arg, struct message *m)
{
	struct frontend *fe = arg;
	struct conn *c = conn_table_find(&fe->conns, get_u64(&m->body));

	if (c == NULL)
		return m->body.failed ? -1 : 0;
	if (c->state != CONN_CLAIMED)
		return -1;
	if (m->type == MSG_DENY)
		transport_deny(c->tls, get_u8(&m->body));
	else if (transport_admit(c->tls, &m->body) == -1)
		return -1;
	else
		srclimit_prove(&c->conn.limit_entry);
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
		c = conn_table_find(&fe->conns, batch_get_result(&m->body, &r));
		if (m->body.failed || fe->in_flight == 0)
			return -1;
		fe->in_flight--;
		if (c != NULL && r.authres != AUTHRES_WITHHELD &&
		    stream_result(c, &r) == -1)
			return -1;
	}
	pass_schedule(fe);
	return 0;
}

static int
on_answer(void *arg, struct message *m)
{
	struct frontend *fe = arg;
	struct conn *c = conn_table_find(&fe->conns, get_u64(&m->body));

	if (m->body.failed || fe->in_flight == 0)
		return -1;
	fe->in_flight--;
	pass_schedule(fe);
	return c != NULL && m->body.left > 0 ?
	    stream_answer(c, m->body.p, m->body.left) :
	    0;
}

static int
on_notice(void *arg, struct message *m)
{
	struct frontend *fe = arg;
	struct conn *c = conn_table_find(&fe->conns, get_u64(&m->body));

	if (c != NULL)
		stream_notice(c, get_u8(&m->body));
	pass_schedule(fe);
	return m->body.failed ? -1 : 0;
}

static int
on_revoke(void *arg, struct message *m)
{
	struct frontend *fe = arg;
	struct conn *c = conn_table_find(&fe->conns, get_u64(&m->body));

	if (c != NULL)
		conn_close(c, CAUSE_REVOKED);
	return cursor_done(&m->body) ? 0 : -1;
}

static void
on_drained(void *arg)
{
	struct frontend *fe = arg;

	acceptor_hold(&fe->conns.acceptor, false);
	if (!TAILQ_EMPTY(&fe->queued))
		timer_start(&fe->pass_end, 0);
}

static const struct route routes[] = {
	{ MSG_RESULTS, ANY_PHASE, CHAN_PAYLOAD_MAX, false, on_results },
	{ MSG_ADMIT, ANY_PHASE, 128, false, on_admit_or_deny },
	{ MSG_DENY, ANY_PHASE, 9, false, on_admit_or_deny },
	{ MSG_ANSWER, ANY_PHASE, 8 + PDU_REPLY_MAX, false, on_answer },
	{ MSG_NOTICE, ANY_PHASE, 9, false, on_notice },
	{ MSG_REVOKE, ANY_PHASE, 8, false, on_revoke },
};

static const struct chan_role role = { ROUTES(routes), .closed = role_closed,
	.drained = on_drained };

int
events_link(struct frontend *fe, int fd)
{
	return chan_open(&fe->verifier, fd, &role, fe);
}

void
events_init(struct frontend *fe)
{
	static const struct conn_table_ops ops = { sizeof(struct conn), 1,
		on_accept, on_socket, conn_limit, conn_evict };

	conn_table_init(&fe->conns, &ops, fe);
	handshakes_init(fe);
	streams_init(fe);
	link_init(fe);
}
