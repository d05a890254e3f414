#include "aved/frontend/frontend.h"

static int
take_slot(struct frontend *fe, struct conn *c)
{
	struct slot *slots;
	uint32_t number;

	if (fe->first_free == 0) {
		if (fe->nslots == SLOTS_MAX ||
		    (slots = array_grow(fe->slots, fe->nslots, &fe->slots_cap,
			 sizeof(*slots))) == NULL)
			return -1;
		fe->slots = slots;
		fe->first_free = (uint32_t)++fe->nslots;
	}
	number = fe->first_free - 1;
	fe->first_free = fe->slots[number].next_free;
	fe->slots[number].conn = c;
	c->ticket = (ticket_t)++fe->slots[number].generation << 32 | number;
	return 0;
}

static void
release_slot(struct frontend *fe, uint32_t number)
{
	fe->slots[number].conn = NULL;
	fe->slots[number].next_free = fe->first_free;
	fe->first_free = number + 1;
}

struct conn *
conn_find(struct frontend *fe, ticket_t ticket)
{
	struct conn *c;

	if (TICKET_SLOT(ticket) >= fe->nslots)
		return NULL;
	c = fe->slots[TICKET_SLOT(ticket)].conn;
	return c != NULL && c->ticket == ticket ? c : NULL;
}

static void
on_socket(int fd, short what, void *arg)
{
	struct conn *c = arg;

	if (c->state < CONN_OPEN)
		handshake_continue(c);
	else
		stream_event(c, what);
}

void
conn_watch(struct conn *c, short events)
{
	watch_set(&c->watch, c->fd, events, on_socket, c);
}

static int64_t
idle_limit(const struct conn *c)
{
	uint32_t timeout = c->fe->settings.idle_timeout;

	if (timeout == 0 || c->state < CONN_OPEN)
		return INT64_MAX;
	return c->active + timeout * SECOND;
}

/* Requests only note their time. The timer finds out when it fires. */
static void
retime(struct conn *c)
{
	int64_t next =
	    MINIMUM(idle_limit(c), c->deadline ? c->deadline : INT64_MAX);

	if (next != INT64_MAX)
		timer_start(&c->timer, next - clock_now() + MILLISECOND);
}

static void
on_timer(int fd, short what, void *arg)
{
	struct conn *c = arg;
	int64_t now = clock_now();

	if (c->deadline != 0 && c->deadline <= now)
		conn_close(c, c->state > CONN_OPEN ? c->cause : CAUSE_TIMEOUT);
	else if (idle_limit(c) <= now)
		conn_close(c, CAUSE_IDLE);
	else
		retime(c);
}

void
conn_deadline(struct conn *c, int64_t deadline)
{
	/* For a later deadline, or none, the timer that is set will do. */
	bool sooner =
	    deadline != 0 && (c->deadline == 0 || deadline < c->deadline);

	c->deadline = deadline;
	if (sooner)
		retime(c);
}

void
conns_retime(struct frontend *fe)
{
	for (size_t i = 0; i < fe->nslots; i++)
		if (fe->slots[i].conn != NULL)
			retime(fe->slots[i].conn);
}

void
conn_opened(struct conn *c)
{
	lobby_leave(&c->fe->lobby, &c->guest);
	c->state = CONN_OPEN;
	c->active = clock_now();
	c->deadline = 0;
	retime(c);
}

static void
report_close(struct conn *c, enum cause cause)
{
	struct buf b = { 0 };
	const char *detail = "";

	if (cause == CAUSE_TLS && c->tls != NULL)
		cause = transport_failure(c->tls, &detail);
	buf_u64(&b, c->ticket);
	buf_put(&b, &c->from, sizeof(c->from));
	buf_u8(&b, cause);
	buf_printf(&b, "%.200s", detail);
	/* A command waits to hear of a revoked one. */
	link_send(c->fe, MSG_CLOSED, &b, cause == CAUSE_REVOKED);
}

void
conn_close(struct conn *c, enum cause cause)
{
	struct frontend *fe = c->fe;

	if (c->state == CONN_OPEN && cause != CAUSE_TLS)
		transport_goodbye(c->tls);
	report_close(c, cause);
	if (c->queued)
		TAILQ_REMOVE(&fe->queued, c, queue_entry);
	if (c->dirty)
		TAILQ_REMOVE(&fe->dirty, c, dirty_entry);
	lobby_leave(&fe->lobby, &c->guest);
	release_slot(fe, TICKET_SLOT(c->ticket));
	watch_stop(&c->watch);
	evtimer_del(&c->timer);
	transport_free(c->tls);
	acceptor_close(&fe->acceptor, c->fd);
	buf_free(&c->in);
	buf_free(&c->out);
	free(c);
}

static void
on_accepted(void *arg, int fd, const struct address *from)
{
	struct frontend *fe = arg;
	struct conn *c = lobby_excess(&fe->lobby, from);

	if (c != NULL)
		conn_close(c, CAUSE_CROWDED);
	if ((c = calloc(1, sizeof(*c))) == NULL || take_slot(fe, c) == -1) {
		free(c);
		acceptor_close(&fe->acceptor, fd);
		return;
	}
	c->fe = fe;
	c->fd = fd;
	c->from = *from;
	evtimer_set(&c->timer, on_timer, c);
	if (lobby_enter(&fe->lobby, &c->guest, from, c) == -1) {
		conn_close(c, CAUSE_CROWDED);
		return;
	}
	conn_deadline(c, clock_now() + PEER_DEADLINE);
	conn_watch(c, EV_READ);
	link_note_load(fe);
}

static bool
make_room(void *arg)
{
	struct conn *c = lobby_victim(&((struct frontend *)arg)->lobby);

	if (c != NULL)
		conn_close(c, CAUSE_CROWDED);
	return c != NULL;
}

void
conns_init(struct frontend *fe)
{
	lobby_init(&fe->lobby);
	fe->acceptor.accepted = on_accepted;
	fe->acceptor.make_room = make_room;
	fe->acceptor.arg = fe;
	acceptor_init(&fe->acceptor);
}
