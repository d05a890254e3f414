#include <errno.h>

#include "common/daemon/acceptor.h"
#include "common/daemon/capacity.h"
#include "common/util/log.h"

/*
 * One pass of the loop accepts few connections, so that other work goes on.
 * While there is a backlog it accepts more, the longer that other work took.
 */
#define ACCEPTS_LEAST 8
#define ACCEPTS_MOST 128
#define ACCEPT_COST 200 /* microseconds of other work per extra accept */
#define BACKOFF (50 * MILLISECOND)
#define WARNING_INTERVAL (60 * SECOND)

static loop_callback on_listener;

static void
rewatch(struct acceptor *a)
{
	for (size_t i = 0; i < a->nactive; i++)
		watch_set(&a->active[i].watch, a->active[i].fd,
		    a->held || a->backing_off || a->active[i].fd == -1 ?
			0 :
			EV_READ,
		    on_listener, a);
}

static void
on_retry(int fd, short what, void *arg)
{
	struct acceptor *a = arg;

	a->backing_off = false;
	rewatch(a);
}

/* The listener stays readable, so without a pause the loop would spin. */
static void
back_off(struct acceptor *a, int error)
{
	int64_t now = clock_now();

	if (a->last_warning == 0 || now - a->last_warning > WARNING_INTERVAL) {
		log_warning("cannot accept connections: %s", strerror(error));
		a->last_warning = now;
	}
	a->backing_off = true;
	rewatch(a);
	timer_start(&a->retry, BACKOFF);
}

static size_t
number_of(const struct acceptor *a, int listener)
{
	size_t i = 0;

	while (a->active[i].fd != listener)
		i++;
	return i;
}

static void
on_listener(int listener, short what, void *arg)
{
	struct acceptor *a = arg;
	struct sockaddr_storage ss;
	struct sockaddr *sa = (struct sockaddr *)&ss;
	struct address from;
	socklen_t len;
	int64_t quota = ACCEPTS_LEAST;
	int fd, error;

	if (a->backlog_since != 0)
		quota += (clock_now() - a->backlog_since) / ACCEPT_COST;
	a->backlog_since = 0;
	for (int i = 0; i < MINIMUM(quota, ACCEPTS_MOST) && !a->held; i++) {
		/* Only the first accept surely has a connection waiting. */
		if (a->room < 0 && (i > 0 || !a->make_room(a->arg))) {
			if (i == 0)
				back_off(a, EMFILE);
			return;
		}
		len = sizeof(ss);
		fd = accept4(listener, sa, &len, SOCK_NONBLOCK | SOCK_CLOEXEC);
		if (fd == -1) {
			error = errno;
			if (i == 0 && error != EAGAIN && error != EINTR &&
			    error != ECONNABORTED)
				back_off(a, error);
			return;
		}
		if (--a->room < 0)
			a->make_room(a->arg);
		if (address_from_socket(&from, sa) == -1)
			acceptor_close(a, fd);
		else
			a->accepted(a->arg, fd, &from, number_of(a, listener));
	}
	a->backlog_since = clock_now();
}

void
acceptor_init(struct acceptor *a, int descriptors_each)
{
	a->descriptors_each = descriptors_each;
	a->room = capacity_here() / descriptors_each;
	evtimer_set(&a->retry, on_retry, a);
}

void
acceptor_close(struct acceptor *a, int fd)
{
	close(fd);
	a->room++;
}

int
acceptor_stage(struct acceptor *a, int *fd)
{
	if (a->nstaged == LISTENERS_MAX)
		return -1;
	a->staged[a->nstaged++] = *fd;
	*fd = -1;
	return 0;
}

void
acceptor_discard(struct acceptor *a)
{
	while (a->nstaged > 0)
		if (a->staged[--a->nstaged] != -1)
			close(a->staged[a->nstaged]);
}

void
acceptor_apply(struct acceptor *a)
{
	for (size_t i = 0; i < a->nactive; i++) {
		watch_stop(&a->active[i].watch);
		if (a->active[i].fd != -1)
			close(a->active[i].fd);
	}
	for (a->nactive = 0; a->nactive < a->nstaged; a->nactive++)
		a->active[a->nactive].fd = a->staged[a->nactive];
	a->nstaged = 0;
	rewatch(a);
}

void
acceptor_hold(struct acceptor *a, bool held)
{
	if (a->held != held) {
		a->held = held;
		rewatch(a);
	}
}
