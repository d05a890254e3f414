/* libave in a libevent loop, with sockets that the parent opens. */
#include <poll.h>

#include "avediscd/worker/worker.h"

#define VERDICT_TIME_MS 5000
#define KEEP_ALIVE_SECONDS 240

static void
on_event(int fd, short what, void *arg)
{
	struct login *l = arg;
	int events, timeout;

	/* libave may close the descriptor, so it is not watched meanwhile. */
	watch_stop(&l->watch);
	ave_process(l->ave,
	    (what & EV_READ ? POLLIN : 0) | (what & EV_WRITE ? POLLOUT : 0));
	events = ave_events(l->ave);
	watch_set(&l->watch, ave_fd(l->ave),
	    (short)((events & POLLIN ? EV_READ : 0) |
		(events & POLLOUT ? EV_WRITE : 0)),
	    on_event, l);
	if ((timeout = ave_timeout(l->ave)) != -1)
		timer_start(&l->timer, timeout * MILLISECOND);
}

void
login_wake(struct login *l)
{
	timer_start(&l->timer, 0);
}

static void
on_dial(void *arg, const struct sockaddr *sa, size_t len)
{
	struct login *l = arg;
	struct buf b = { 0 };
	struct address to;

	b.failed = address_from_socket(&to, sa) == -1;
	buf_u32(&b, l->serial);
	buf_put(&b, &to, sizeof(to));
	chan_send_buf(&l->worker->parent, DISC_DIAL, -1, &b);
}

int
login_dialed(void *arg, struct message *m)
{
	struct disc_worker *w = arg;
	uint32_t serial = get_u32(&m->body), error = get_u32(&m->body);

	for (size_t i = 0; cursor_done(&m->body) && i < LOGINS; i++) {
		struct login *l = w->now.logins[i];

		if (l != NULL && l->serial == serial) {
			ave_dialed(l->ave, m->fd, (int)error);
			m->fd = -1;
			login_wake(l);
		}
	}
	return cursor_done(&m->body) ? 0 : -1;
}

static bool
shares_key(const struct disc_worker *w)
{
	for (enum key_kind kind = KEY_SECRET; kind <= KEY_PSK; kind++)
		if (w->staged_keys[LOGIN_OWN][kind].len > 0 &&
		    key_equal(&w->staged_keys[LOGIN_OWN][kind],
			&w->staged_keys[LOGIN_WELL_KNOWN][kind]))
			return true;
	return false;
}

struct login *
login_new(struct disc_worker *w, enum login_name name, struct error *err)
{
	const struct key *keys = w->staged_keys[name];
	const struct buf *page = &w->staged.pages[PAGE_AVES];
	const char *nqn = worker_nqn(&w->staged, name);
	struct login *l = calloc(1, sizeof(*l));
	char text[KEY_TEXT_SIZE];
	bool ok = false;

	if (l == NULL || (l->ave = ave_new()) == NULL) {
		free(l);
		fail(err, "out of memory");
		return NULL;
	}
	l->worker = w;
	l->serial = ++w->serial;
	evtimer_set(&l->timer, on_event, l);
	ave_set_dialer(l->ave, on_dial, l);
	/* A host that knew the key of this connection could pose as the AVE. */
	if (keys[KEY_PSK].len > 0)
		l->secret = keys[KEY_SECRET];
	key_format(&keys[keys[KEY_PSK].len > 0 ? KEY_PSK : KEY_SECRET], text);
	if (shares_key(w))
		fail(err, "the well-known NQN needs keys of its own");
	else if (ave_set_entity(l->ave, nqn, text) != AVE_OK ||
	    ave_add_log_page(l->ave, page->data, page->len) != AVE_OK ||
	    ave_set_timeout(l->ave, VERDICT_TIME_MS) != AVE_OK ||
	    ave_set_keepalive(l->ave, KEEP_ALIVE_SECONDS) != AVE_OK)
		fail(err, "cannot log in as %s: %s", nqn, ave_error(l->ave));
	else
		ok = true;
	explicit_bzero(text, sizeof(text));
	if (!ok)
		login_free(l);
	return ok ? l : NULL;
}

void
login_free(struct login *l)
{
	if (l == NULL)
		return;
	watch_stop(&l->watch);
	evtimer_del(&l->timer);
	ave_free(l->ave);
	freezero(l, sizeof(*l));
}
