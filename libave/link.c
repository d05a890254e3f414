/*
 * The connection: choosing a server, failing over, and backing off. A round
 * tries each server once. A socket is never closed and another opened in one
 * call, so a caller that watches ave_fd() cannot miss the change.
 */
#include <errno.h>
#include <limits.h>
#include <poll.h>

#include "libave/client.h"

#define BACKOFF_MIN (20 * MILLISECOND)
#define BACKOFF_MAX (5 * SECOND)
/* Idle clients spread their reconnects over this time, to avoid a storm. */
#define IDLE_SPREAD SECOND

static bool
asking(const struct ave *a)
{
	return a->first != a->next;
}

static int64_t
server_timeout(const struct ave *a)
{
	return failover_timeout(&a->failover, a->nservers, a->timeout);
}

static int64_t
jitter(int64_t span)
{
	return arc4random_uniform((uint32_t)span + 1);
}

static void
back_off(struct ave *a)
{
	int64_t pause = BACKOFF_MIN << MINIMUM(a->backoffs, 10);

	pause = MINIMUM(pause, MINIMUM(BACKOFF_MAX, a->timeout / 4));
	a->backoffs++;
	a->due = a->now + pause / 2 + jitter(pause / 2);
	a->idle_due = a->due + jitter(IDLE_SPREAD);
}

static void
hang_up(struct ave *a, bool close_notify)
{
	tls_end(a, close_notify);
	a->state = LINK_DOWN;
	a->outdated = a->extended = a->delegated = false;
	queue_fail(a, a->expired_before, AVE_ERR_TIMEOUT);
	a->unsent = a->first;
	a->in_len = a->timed = 0;
	a->due = a->idle_due = a->now;
}

static void
record_failure(struct ave *a, int status)
{
	a->last_status = status;
	fail(&a->err, "%s: %s", ADDRESS_TEXT(&a->servers[a->current].address),
	    a->err.text);
}

static void
next_server(struct ave *a, int status)
{
	failover_failed(&a->failover, a->nservers, status == AVE_ERR_TIMEOUT);
	a->current = (a->current + 1) % a->nservers;
}

static void
attempt_failed(struct ave *a, int status)
{
	struct server *s;
	bool all_said_no;

	record_failure(a, status);
	hang_up(a, false);
	s = &a->servers[a->current];
	/* OpenSSL offers one identity at a time, and so one suite. */
	if (a->alert == SSL_AD_HANDSHAKE_FAILURE && !a->certificate &&
	    strchr(a->suites, ':') != NULL) {
		s->other_suite = !s->other_suite;
		if ((a->retried_suite = !a->retried_suite))
			return;
	}
	a->retried_suite = false;
	next_server(a, status);
	a->rejections += status != AVE_ERR_NETWORK && status != AVE_ERR_TIMEOUT;
	if (++a->tried < a->nservers)
		return;
	all_said_no = a->rejections == a->tried;
	a->tried = a->rejections = 0;
	a->rounds_failed++;
	back_off(a);
	/* If every server rejected us, retrying will not help. */
	if (all_said_no)
		queue_fail(a, a->next, status);
}

static void
connection_lost(struct ave *a, int status)
{
	uint64_t sent = a->unsent;

	/* In TLS 1.3, a client learns only now that its certificate failed. */
	if (status == AVE_ERR_REJECTED) {
		attempt_failed(a, status);
		return;
	}
	record_failure(a, status);
	hang_up(a, false);
	if (a->answered || a->now - a->up_since > BACKOFF_MAX)
		a->backoffs = 0;
	a->tried = a->rejections = 0;
	next_server(a, status);
	failover_dropped(&a->failover);
	back_off(a);
	if (status == AVE_ERR_PROTOCOL)
		queue_fail(a, sent, status);
}

static void
take_socket(struct ave *a, int fd, int error)
{
	a->state = LINK_CONNECTING;
	a->events = POLLOUT;
	a->fd = fd;
	a->socket_error = fd == -1 ? error : 0;
	if (fd == -1)
		a->due = 0;
}

void
ave_dialed(struct ave *a, int fd, int error)
{
	struct address now, wanted = a->dialed_for;

	a->dial_pending = false;
	if (a->state == LINK_DIALING) {
		now = a->servers[a->current].address;
		if (address_equal(&now, &wanted)) {
			take_socket(a, fd, error != 0 ? error : EIO);
			return;
		}
		/* The socket was for an attempt that has been abandoned. */
		a->state = LINK_DOWN;
		a->due = a->idle_due = 0;
	}
	if (fd != -1)
		close(fd);
}

static void
dial(struct ave *a)
{
	const struct address *to = &a->servers[a->current].address;
	struct sockaddr_storage ss;
	size_t len;
	int fd;

	a->alert = -1;
	a->dialed_at = a->now;
	a->due = a->now + server_timeout(a);
	if (a->dialer == NULL) {
		fd = address_dial(to);
		take_socket(a, fd, errno);
		return;
	}
	a->state = LINK_DIALING;
	if (!a->dial_pending) {
		a->dial_pending = true;
		a->dialed_for = *to;
		len = address_to_socket(to, &ss);
		a->dialer(a->dialer_arg, (struct sockaddr *)&ss, len);
	}
}

static int
finish_connecting(struct ave *a, int events)
{
	socklen_t len = sizeof(a->socket_error);

	if (a->fd != -1 && events == 0)
		return POLLOUT;
	if (a->fd != -1 &&
	    getsockopt(a->fd, SOL_SOCKET, SO_ERROR, &a->socket_error, &len) ==
		-1)
		a->socket_error = errno;
	if (a->socket_error != 0)
		return failure(a, AVE_ERR_NETWORK, "cannot connect: %s",
		    strerror(a->socket_error));
	a->state = LINK_HANDSHAKE;
	return tls_begin(a);
}

static void
establish(struct ave *a, int events)
{
	int status = a->state == LINK_DIALING ? POLLIN : AVE_OK;

	if (a->state == LINK_CONNECTING)
		status = finish_connecting(a, events);
	if (status == AVE_OK)
		status = tls_do_handshake(a);
	/* Any progress in the handshake extends its deadline. */
	if (events != 0)
		a->due = MINIMUM(a->now + server_timeout(a),
		    a->dialed_at + a->timeout / (a->nservers > 1 ? 3 : 1));
	if (status > 0 && a->now >= a->due)
		status = failure(a, AVE_ERR_TIMEOUT, "no handshake in time");
	if (status < 0)
		attempt_failed(a, status);
	else if (status > 0)
		a->events = status;
	else {
		a->state = LINK_UP;
		a->events = POLLIN;
		a->up_since = a->last_sent = a->now;
		a->answered = a->retried_suite = false;
		failover_connected(&a->failover, a->now - a->dialed_at,
		    asking(a));
	}
}

static int
receive(struct ave *a)
{
	uint8_t bytes[RECORD_MAX];
	size_t len;
	int status;

	do {
		if ((status = tls_receive(a, bytes, &len)) != AVE_OK)
			return status < 0 ? status : AVE_OK;
		status = queue_receive(a, bytes, len);
		if (a->timed != 0 && a->timed < a->first) {
			failover_answered(&a->failover, a->now - a->timed_at);
			a->timed = 0;
		}
		a->due = a->now + server_timeout(a);
	} while (status == AVE_OK && tls_buffered(a));
	return status;
}

static int
transmit(struct ave *a)
{
	int status = AVE_OK;

	if (a->keepalive > 0 && a->now >= a->last_sent + a->keepalive) {
		a->last_sent = a->now;
		if (a->out.len == 0 && a->unsent == a->next)
			status = tls_update_key(a);
	}
	if (a->unsent == a->first)
		a->due = a->now + server_timeout(a);
	if (a->timed == 0 && a->unsent != a->next) {
		a->timed = a->unsent;
		a->timed_at = a->now;
	}
	while (status == AVE_OK &&
	    (a->updating || a->out.len > 0 || a->unsent != a->next)) {
		queue_fill(a);
		a->last_sent = a->now;
		status = tls_send(a);
	}
	a->events = POLLIN | (status == POLLOUT ? POLLOUT : 0);
	return status < 0 ? status : AVE_OK;
}

static void
exchange(struct ave *a, int events)
{
	/* Read before timing out: a busy caller may have results waiting. */
	bool overdue = a->unsent != a->first && a->now >= a->due;
	int status = (events & ~POLLOUT) || overdue ? receive(a) : AVE_OK;

	if (status == AVE_OK && a->unsent != a->first &&
	    (a->now >= a->due || queue_stuck(a)))
		status = failure(a, AVE_ERR_TIMEOUT, "no result in time");
	if (status == AVE_OK && !a->outdated)
		status = transmit(a);
	if (status != AVE_OK)
		connection_lost(a, status);
}

static void
expire(struct ave *a)
{
	if (queue_deadline(a) > a->now)
		return;
	/* Stay connected: after an outage, old requests are late anyway. */
	if (a->state == LINK_UP)
		record_failure(a,
		    failure(a, AVE_ERR_TIMEOUT, "no result in time"));
	else if (a->last_status == AVE_OK)
		record_failure(a,
		    failure(a, AVE_ERR_TIMEOUT, "no handshake in time"));
	queue_expire(a);
}

static int64_t
next_attempt(const struct ave *a)
{
	if (a->nservers == 0)
		return INT64_MAX;
	if (asking(a))
		return a->due;
	return a->persistent ? a->idle_due : INT64_MAX;
}

static void
start_over(struct ave *a)
{
	hang_up(a, a->state == LINK_UP);
	a->tried = a->rejections = a->backoffs = 0;
	a->closed_unanswered = a->retried_suite = false;
	if (a->cancel_before > a->first)
		queue_fail(a, a->cancel_before,
		    failure(a, AVE_ERR_CANCELLED, "the entity was changed"));
	if (a->nservers == 0 && asking(a))
		queue_fail(a, a->next,
		    failure(a, AVE_ERR_NETWORK, "the last server was removed"));
}

/* The list shrinks only here, and so never under a callback. */
static void
forget_removed(struct ave *a)
{
	size_t kept = 0, current = 0;

	for (size_t i = 0; i < a->nservers; i++) {
		if (i == a->current)
			current = kept;
		if (!a->servers[i].removed)
			a->servers[kept++] = a->servers[i];
	}
	a->nservers = kept;
	a->current = current < kept ? current : 0;
	a->removed = a->tried = a->rejections = 0;
	a->outdated |= kept == 0;
}

void
ave_process(struct ave *a, int events)
{
	if (a->processing)
		return;
	a->processing = true;
	a->now = clock_now();
	if (a->removed > 0)
		forget_removed(a);
	if (a->outdated || a->cancel_before > a->first)
		start_over(a);
	else if (a->state == LINK_DOWN && a->now >= next_attempt(a)) {
		dial(a);
		events = 0;
	}
	if (a->state != LINK_DOWN && a->state != LINK_UP) {
		establish(a, events);
		events = 0;
	}
	if (a->state == LINK_UP)
		exchange(a, events);
	expire(a);
	queue_shrink(a);
	a->processing = false;
}

int
ave_start(struct ave *a)
{
	int status = client_usable(a);

	if (status == AVE_OK) {
		a->persistent = true;
		a->idle_due = a->due;
	}
	return status;
}

int
ave_fd(const struct ave *a)
{
	return a->fd;
}

int
ave_events(const struct ave *a)
{
	return a->fd == -1 ? 0 : a->events;
}

int
ave_connected(const struct ave *a)
{
	return a->state == LINK_UP && !a->outdated;
}

int
ave_delegated(const struct ave *a)
{
	return a->delegated;
}

int
ave_last_failure(const struct ave *a)
{
	return a->last_status;
}

int
ave_timeout(const struct ave *a)
{
	int64_t next = a->due;

	if (a->outdated || a->cancel_before > a->first || a->removed > 0)
		return 0;
	if (a->state == LINK_DOWN)
		next = next_attempt(a);
	else if (a->state == LINK_UP) {
		if (a->unsent != a->next && !(a->events & POLLOUT))
			return 0;
		if (a->unsent == a->first)
			next = INT64_MAX;
		if (a->keepalive > 0)
			next = MINIMUM(next, a->last_sent + a->keepalive);
	}
	if ((next = MINIMUM(next, queue_deadline(a))) == INT64_MAX)
		return -1;
	next = (next - clock_now() + MILLISECOND - 1) / MILLISECOND;
	return (int)MAXIMUM(0, MINIMUM(next, INT_MAX));
}
