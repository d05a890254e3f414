#include <poll.h>

#include "common/ave/avelog.h"
#include "controller/login.h"

/* A host must hear within 3 s, or its usual keep alive timeout may pass. */
#define VERDICT_TIME_MS 2500
#define OPENING_TIME (2 * SECOND)
/* libave may dial an address twice, since it offers one suite at a time. */
#define DIALS_PER_ADDRESS 2
#define KEEP_ALIVE_SECONDS 240

static void
begin_opening(struct login *l)
{
	l->reach = REACH_OPENING;
	l->opening_ends = clock_now() + OPENING_TIME;
	l->dials = 0;
}

static void
log_reach(const struct login *l, enum reach reach)
{
	const char *error =
	    l->addresses > 0 ? ave_error(l->ave) : "no AVE has been found";

	if (l->rejected && ratelimit_take(l->owner.ratelimit))
		log_warning("an AVE rejects the PSK of %s, so hosts must try "
			    "later: the PSK or the AVE's NQN is wrong, or the "
			    "entity is unknown or disabled; the AVE's log says "
			    "which",
		    l->nqn);
	else if (!l->rejected && reach == REACH_OUTAGE &&
	    ratelimit_take(l->owner.ratelimit))
		log_warning("no AVE answers %s, so hosts must try later: %s",
		    l->nqn,
		    *error != '\0' ? error : ave_strstatus(AVE_ERR_TIMEOUT));
	else if (reach == REACH_UP && l->reach == REACH_OUTAGE &&
	    ratelimit_take(l->owner.ratelimit))
		log_info("an AVE answers %s again", l->nqn);
}

static void
set_reach(struct login *l, enum reach reach)
{
	if (reach == REACH_UP)
		l->rejected = false;
	if (l->owner.ratelimit != NULL)
		log_reach(l, reach);
	l->reach = reach;
	l->owner.reach_changed(l->owner.arg);
}

enum refusal
login_refusal(const struct login *l)
{
	return l->rejected ? REFUSAL_WRONG_PSK : REFUSAL_NO_AVE;
}

const char *
login_why(const struct login *l)
{
	return l->rejected ? "an AVE rejects the subsystem's PSK" :
			     "no AVE answers";
}

/* An outage begins when every address has failed, or after OPENING_TIME. */
static void
update_reach(struct login *l)
{
	bool newly_rejected =
	    !l->rejected && ave_last_failure(l->ave) == AVE_ERR_REJECTED;

	if (ave_connected(l->ave)) {
		if (l->reach != REACH_UP)
			set_reach(l, REACH_UP);
		return;
	}
	l->rejected |= newly_rejected;
	if (l->reach == REACH_UP)
		begin_opening(l);
	else if (l->reach == REACH_OUTAGE ?
		newly_rejected :
		l->dials > DIALS_PER_ADDRESS * l->addresses ||
		    clock_now() >= l->opening_ends)
		set_reach(l, REACH_OUTAGE);
	/* Hosts depend on the link, so it skips the pause of an idle client. */
	if (l->addresses > 0 && ave_start(l->ave) != AVE_OK)
		fatal("cannot reach for an AVE: %s", ave_error(l->ave));
}

static void
on_event(int fd, short what, void *arg)
{
	struct login *l = arg;
	int64_t delay;
	int events;

	/* libave may close the descriptor, so it is not watched meanwhile. */
	watch_stop(&l->watch);
	ave_process(l->ave,
	    (what & EV_READ ? POLLIN : 0) | (what & EV_WRITE ? POLLOUT : 0));
	update_reach(l);
	if (l->reach == REACH_OUTAGE && l->dials >= l->addresses &&
	    !l->dialing && ave_fd(l->ave) == -1 && l->owner.pause != NULL &&
	    l->owner.pause(l->owner.arg)) {
		evtimer_del(&l->timer);
		return;
	}
	events = ave_events(l->ave);
	watch_set(&l->watch, ave_fd(l->ave),
	    (short)((events & POLLIN ? EV_READ : 0) |
		(events & POLLOUT ? EV_WRITE : 0)),
	    on_event, l);
	delay = ave_timeout(l->ave);
	delay = delay == -1 ? INT64_MAX : delay * MILLISECOND;
	if (l->reach == REACH_OPENING)
		delay = MINIMUM(delay, l->opening_ends - clock_now());
	if (delay != INT64_MAX)
		timer_start(&l->timer, delay);
}

static void
login_wake(struct login *l)
{
	timer_start(&l->timer, 0);
}

void
login_start(struct login *l)
{
	begin_opening(l);
	login_wake(l);
}

void
login_resume(struct login *l)
{
	l->dials = 0;
	login_wake(l);
}

int
login_ask(struct login *l, const struct ave_request *r,
    const struct ave_extra *extra, int64_t spent, ave_callback *callback,
    void *arg)
{
	int64_t left = VERDICT_TIME_MS - spent / MILLISECOND;
	int status;

	if (l->reach == REACH_OUTAGE || left <= 0 ||
	    (spent > 0 && ave_set_timeout(l->ave, (int)left) != AVE_OK))
		return -1;
	status = ave_submit_extra(l->ave, r, extra, callback, arg);
	if (spent > 0)
		(void)ave_set_timeout(l->ave, VERDICT_TIME_MS);
	login_wake(l);
	return status == AVE_OK ? 0 : -1;
}

static void
on_dial(void *arg, const struct sockaddr *sa, size_t len)
{
	struct login *l = arg;

	l->dials++;
	l->dialing = true;
	if (address_from_socket(&l->dialed, sa) == 0)
		role_dial(l->owner.role, l->owner.serial, &l->dialed);
}

void
login_dialed(struct login *l, struct message *m)
{
	ave_dialed(l->ave, m->fd, (int)get_u32(&m->body));
	m->fd = -1;
	l->dialing = false;
	login_wake(l);
}

static size_t
count_addresses(const struct buf *page)
{
	struct avelog_entry entry;
	struct avelog log;
	struct error err;
	size_t count = 0;

	if (avelog_open(&log, page->data, page->len, &err) == 0)
		while (avelog_next(&log, &entry))
			count += entry.count;
	return count;
}

struct login *
login_new(const struct login_owner *owner, const char *nqn,
    const struct key *key, const struct buf *page, struct error *err)
{
	struct login *l = calloc(1, sizeof(*l));
	char text[KEY_TEXT_SIZE];
	bool ok;

	if (l == NULL || (l->ave = ave_new()) == NULL) {
		free(l);
		fail(err, "out of memory");
		return NULL;
	}
	l->owner = *owner;
	strlcpy(l->nqn, nqn, sizeof(l->nqn));
	l->addresses = page != NULL ? count_addresses(page) : 0;
	evtimer_set(&l->timer, on_event, l);
	ave_set_dialer(l->ave, on_dial, l);
	key_format(key, text);
	ok = ave_set_entity(l->ave, nqn, text) == AVE_OK &&
	    ave_offer_delegation(l->ave, owner->noticed, owner->arg) ==
		AVE_OK &&
	    (page == NULL ||
		ave_add_log_page(l->ave, page->data, page->len) == AVE_OK) &&
	    ave_set_timeout(l->ave, VERDICT_TIME_MS) == AVE_OK &&
	    ave_set_keepalive(l->ave, KEEP_ALIVE_SECONDS) == AVE_OK;
	explicit_bzero(text, sizeof(text));
	if (ok)
		return l;
	fail(err, "cannot log in as %s: %s", nqn, ave_error(l->ave));
	login_free(l);
	return NULL;
}

int
login_add_server(struct login *l, const char *nqn, const struct address *a)
{
	if (ave_add_server(l->ave, nqn, ADDRESS_HOST(a), a->port) != AVE_OK)
		return -1;
	/* Otherwise the next round of attempts includes it. */
	if (l->addresses++ == 0)
		login_wake(l);
	return 0;
}

void
login_remove_server(struct login *l, const char *nqn, const struct address *a)
{
	if (ave_remove_server(l->ave, nqn, ADDRESS_HOST(a), a->port) != AVE_OK)
		return;
	l->addresses--;
	login_wake(l);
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
