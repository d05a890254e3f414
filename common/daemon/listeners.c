#include <errno.h>
#include <fcntl.h>
#include <poll.h>

#include "common/daemon/listeners.h"
#include "common/util/log.h"

#define BIND_TRIES 10
#define BIND_PAUSE_MS 30

/* Finds the same listener in "other". Those with "port auto" go in order. */
static const struct listener *
counterpart(const struct listeners *set, const struct listener *l,
    const struct listeners *other)
{
	size_t earlier = 0;

	for (const struct listener *p = set->list; p < l; p++)
		earlier += address_equal(&p->wanted, &l->wanted);
	for (size_t i = 0; other != NULL && i < other->count; i++) {
		const struct listener *p = &other->list[i];

		if (address_equal(&p->bound, &l->wanted) ||
		    (address_equal(&p->wanted, &l->wanted) && earlier-- == 0))
			return p;
	}
	return NULL;
}

struct listener *
listeners_parse(struct listeners *set, struct line *line, uint16_t port)
{
	struct listener l = { .transport = "tcp", .fd = -1 };

	line_address(line, &l.wanted, port, true);
	for (size_t i = 0; i < set->count && l.wanted.port != 0; i++)
		if (address_equal(&set->list[i].wanted, &l.wanted))
			line_fail(line, "%s is listed twice",
			    ADDRESS_TEXT(&l.wanted));
	if (set->count == LISTENERS_MAX)
		line_fail(line, "more than %d listeners", LISTENERS_MAX);
	if (line->failed)
		return NULL;
	set->list[set->count] = l;
	return &set->list[set->count++];
}

bool
listener_any(const struct listener *l)
{
	return true;
}

bool
listener_takes_certificates(const struct listener *l)
{
	return strcmp(l->transport, "certificate") == 0;
}

/* The last two are for a link-local address whose interface is missing. */
static bool
lacks_address(const struct listener *l)
{
	return l->error == EADDRNOTAVAIL || l->error == ENODEV ||
	    l->error == ENXIO;
}

const char *
listener_state(const struct listener *l)
{
	if (l->fd != -1)
		return "listening";
	return lacks_address(l) ? "waiting" : "failed";
}

static void
announce(const struct listener *l)
{
	if (l->fd != -1)
		log_info("listening on %s%s", ADDRESS_TEXT(&l->bound),
		    listener_takes_certificates(l) ? " for certificates" : "");
	else if (lacks_address(l))
		log_warning("waiting to listen on %s: this machine does not "
			    "have that address yet",
		    ADDRESS_TEXT(&l->wanted));
	else
		log_error("cannot listen on %s: %s; trying again each second",
		    ADDRESS_TEXT(&l->wanted), strerror(l->error));
}

static void
try_listen(struct listener *l, bool sharing, struct error *err)
{
	int flags = (sharing ? LISTEN_SHARING : 0) |
	    (l->forward.family != 0 ? LISTEN_BULK : 0);

	l->fd = address_listen(&l->wanted, flags, &l->bound, err);
	l->error = l->fd == -1 ? errno : 0;
}

bool
listener_retry(struct listener *l)
{
	int before = l->error;
	struct error ignored;

	if (l->fd != -1)
		return false;
	try_listen(l, false, &ignored);
	if (l->error != before)
		announce(l);
	return l->fd != -1;
}

static int
open_one(struct listener *l, const struct listener *old, bool sharing,
    struct error *err)
{
	if (old != NULL && old->fd != -1) {
		l->bound = old->bound;
		l->fd = fcntl(old->fd, F_DUPFD_CLOEXEC, 0);
		return l->fd == -1 ? fail_errno(err, "cannot keep a listener") :
				     0;
	}
	/* A killed parent's children may hold the port for a moment. */
	for (int tries = 1;; tries++) {
		try_listen(l, sharing, err);
		if (l->fd != -1 || lacks_address(l))
			return 0;
		if (l->error != EADDRINUSE || tries == BIND_TRIES)
			return -1;
		poll(NULL, 0, BIND_PAUSE_MS);
	}
}

/*
 * Linux binds no wildcard beside an address on the same port, nor the reverse.
 * So the listeners that are about to go share theirs while the new one binds.
 * Returns how many there are.
 */
static size_t
share_port(const struct listeners *set, const struct listeners *old,
    const struct address *wanted, bool on)
{
	size_t count = 0;

	for (size_t i = 0; old != NULL && i < old->count; i++) {
		const struct listener *going = &old->list[i];
		bool kept = false;

		for (size_t n = 0; n < set->count; n++)
			kept |= counterpart(set, &set->list[n], old) == going;
		if (!kept && going->fd != -1 &&
		    going->bound.port == wanted->port)
			count += address_share(going->fd, on) == 0;
	}
	return count;
}

int
listeners_open(struct listeners *set, const struct listeners *old,
    struct error *err)
{
	int result = 0;

	for (size_t i = 0; result == 0 && i < set->count; i++) {
		struct listener *l = &set->list[i];
		bool sharing = share_port(set, old, &l->wanted, true) > 0;

		result = open_one(l, counterpart(set, l, old), sharing, err);
		share_port(set, old, &l->wanted, false);
	}
	if (result == -1)
		listeners_close(set);
	return result;
}

void
listeners_close(struct listeners *set)
{
	for (size_t i = 0; i < set->count; i++) {
		if (set->list[i].fd != -1)
			close(set->list[i].fd);
		set->list[i].fd = -1;
	}
}

void
listeners_announce(const struct listeners *set, const struct listeners *old)
{
	for (size_t i = 0; i < set->count; i++) {
		const struct listener *l = &set->list[i];
		const struct listener *before = counterpart(set, l, old);

		if (before == NULL || before->error != l->error)
			announce(l);
	}
}
