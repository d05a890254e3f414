/* Timeouts and closing of a front end's connections. */
#include "aved/frontend/frontend.h"

static int64_t
idle_limit(const struct conn *c)
{
	uint32_t timeout = c->fe->settings.idle_timeout;

	if (timeout == 0 || c->state < CONN_OPEN)
		return NEVER;
	return c->active + timeout * SECOND;
}

int64_t
conn_limit(const void *arg)
{
	const struct conn *c = arg;

	return MINIMUM(idle_limit(c), c->deadline != 0 ? c->deadline : NEVER);
}

void
conn_deadline(struct conn *c, int64_t deadline)
{
	if ((c->deadline = deadline) != 0)
		base_conn_retime(&c->conn);
}

void
conn_opened(struct conn *c)
{
	srclimit_leave(&c->conn.limit_entry);
	c->state = CONN_OPEN;
	c->active = clock_now();
	c->deadline = 0;
	base_conn_retime(&c->conn);
}

static void
report_close(struct conn *c, enum cause cause)
{
	static const enum cause causes[] = { [FAILED_TLS] = CAUSE_TLS,
		[FAILED_NO_PSK] = CAUSE_NO_PSK,
		[FAILED_HANGUP] = CAUSE_HANGUP };
	struct buf b = { 0 };
	const char *detail = "";

	if (cause == CAUSE_TLS && c->tls != NULL)
		cause = causes[transport_failure(c->tls, &detail)];
	buf_u64(&b, c->conn.conn_id);
	buf_put(&b, &c->conn.from, sizeof(c->conn.from));
	buf_u8(&b, cause);
	buf_printf(&b, "%.200s", detail);
	/* Urgent if revoked: an avectl command is waiting for the close. */
	link_send(c->fe, MSG_CLOSED, &b, cause == CAUSE_REVOKED);
}

void
conn_close(struct conn *c, enum cause cause)
{
	if (c->state == CONN_OPEN && cause != CAUSE_TLS)
		transport_goodbye(c->tls);
	report_close(c, cause);
	if (c->queued)
		TAILQ_REMOVE(&c->fe->queued, c, queue_entry);
	if (c->dirty)
		TAILQ_REMOVE(&c->fe->dirty, c, dirty_entry);
	transport_free(c->tls);
	buf_free(&c->in);
	buf_free(&c->out);
	base_conn_free(&c->conn);
}

void
conn_evict(void *arg, enum eviction why)
{
	struct conn *c = arg;

	c->fe = c->conn.conns->owner;
	if (why != EVICT_LATE)
		conn_close(c, CAUSE_CROWDED);
	else if (c->deadline != 0 && c->deadline <= clock_now())
		conn_close(c, c->state > CONN_OPEN ? c->cause : CAUSE_TIMEOUT);
	else
		conn_close(c, CAUSE_IDLE);
}

void
handshakes_resume(struct frontend *fe)
{
	if (!TAILQ_EMPTY(&fe->conns.srclimit.waiting_sources))
		timer_start(&fe->handshake_timer, 0);
}
