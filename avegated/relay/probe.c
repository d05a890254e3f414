/*
 * Whether each target answers an ICReq. The authenticator asks one relay for a
 * round of probes, since only relays may connect to targets.
 */
#include <sys/socket.h>

#include <errno.h>

#include "avegated/relay/relay.h"

/* A probe's serial in MSG_DIAL has a slot that no connection has. */
#define PROBE_SLOT UINT32_MAX

static void
report(struct relay *r)
{
	struct target_states states = { .count = (uint32_t)r->probes.count };

	for (size_t i = 0; i < r->probes.count; i++)
		states.list[i] = r->probes.list[i].state;
	if (r->authenticator.role != NULL)
		chan_send(&r->authenticator, GATE_TARGETS, -1, &states,
		    sizeof(states));
}

static void
stop(struct probe *p)
{
	if (p->serial == 0)
		return;
	watch_stop(&p->watch);
	if (p->fd != -1)
		close(p->fd);
	p->serial = 0;
	p->relay->conns.acceptor.room++;
}

static void
finish(struct probe *p, int error)
{
	stop(p);
	/* Our own want of descriptors says nothing about the target. */
	if (error == EMFILE || error == ENFILE)
		return;
	p->state.known = true;
	p->state.error = error;
	report(p->relay);
}

/* All of the ICResp is read, so that closing sends no reset. */
static void
on_readable(int fd, short what, void *arg)
{
	uint8_t bytes[2 * PDU_FIELDS_MAX];
	ssize_t n = read(fd, bytes, sizeof(bytes));

	if (n > 0)
		finish(arg, bytes[0] == PDU_ICRESP ? 0 : EPROTO);
	else if (n == 0 || errno != EAGAIN)
		finish(arg, n == 0 ? ECONNRESET : errno);
}

static void
on_connected(int fd, short what, void *arg)
{
	const uint8_t fields[PDU_FIELDS_MAX] = { 0 };
	socklen_t len = sizeof(int);
	struct probe *p = arg;
	struct buf b = { 0 };
	int error = 0;

	tcp_pdu_encode(&(struct framing){ 0 },
	    &(struct tcp_pdu){ .type = PDU_ICREQ, .fields = fields }, &b);
	if (b.failed)
		stop(p);
	else if (getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &len) == -1 ||
	    (error == 0 && write(fd, b.data, b.len) == -1))
		finish(p, errno);
	else if (error != 0)
		finish(p, error);
	else
		watch_set(&p->watch, fd, EV_READ, on_readable, p);
	buf_free(&b);
}

bool
probe_dialed(struct relay *r, uint64_t serial, int *fd, int error)
{
	for (struct probe *p = r->probes.list;
	     p < r->probes.list + r->probes.count; p++) {
		if (p->serial != serial || serial == 0)
			continue;
		if ((p->fd = *fd) == -1)
			finish(p, error);
		else
			watch_set(&p->watch, p->fd, EV_WRITE, on_connected, p);
		*fd = -1;
	}
	return CONN_ID_SLOT(serial) == PROBE_SLOT;
}

int
probe_on_round(void *arg, struct message *m)
{
	struct relay *r = arg;

	for (struct probe *p = r->probes.list;
	     p < r->probes.list + r->probes.count; p++) {
		if (p->serial != 0 &&
		    clock_now() - p->began >= PROBE_INTERVAL / 2)
			finish(p, ETIMEDOUT);
		if (p->serial != 0 || r->conns.acceptor.room <= 0)
			continue;
		r->conns.acceptor.room--;
		p->serial = ++r->probes.dials << 32 | PROBE_SLOT;
		p->began = clock_now();
		p->fd = -1;
		role_dial(&r->role, p->serial, &p->state.target);
	}
	report(r);
	return 0;
}

void
probes_configure(struct relay *r)
{
	struct target_state old[LISTENERS_MAX];
	size_t before = r->probes.count, count = 0, n;

	for (size_t i = 0; i < before; i++) {
		stop(&r->probes.list[i]);
		old[i] = r->probes.list[i].state;
	}
	for (size_t i = 0; i < r->now.nroutes; i++) {
		struct target_state state = { .target =
						  r->now.routes[i].target };

		for (n = 0; n < before; n++)
			if (address_equal(&old[n].target, &state.target))
				state = old[n];
		for (n = 0; n < count; n++)
			if (address_equal(&r->probes.list[n].state.target,
				&state.target))
				break;
		if (n == count)
			r->probes.list[count++] =
			    (struct probe){ .relay = r, .state = state };
	}
	r->probes.count = count;
}
