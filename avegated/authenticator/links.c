#include "avegated/authenticator/links.h"
#include "common/daemon/ctl_server.h"
#include "controller/transaction.h"

/* At each tick, one paused link tries the AVEs again. */
#define TICK (250 * MILLISECOND)
/* With more links opening at once, a slow handshake could look like an outage.
 */
#define OPENING_MAX 16

struct link {
	TAILQ_ENTRY(link) entry, pause;
	struct links *links;
	struct login *login;
	struct key psk;
	struct ave_queries queries[2]; /* by "has evidence" */
	int64_t used;
	bool in_family; /* its subsystem matched a prefix; closed when idle */
	bool paused, opening;
	bool noticed, answered; /* it has had a Notice; a verdict */
};

static uint64_t
hash_of(const struct links *set, const char *nqn)
{
	return index_hash(set->seed, nqn, strlen(nqn));
}

static struct link *
find(const struct links *set, const char *nqn)
{
	uint64_t hash = hash_of(set, nqn);
	struct link *l;

	for (size_t at = 0; (l = index_find(&set->by_name, hash, &at)) != NULL;)
		if (strcmp(l->login->nqn, nqn) == 0)
			break;
	return l;
}

static bool
is_idle(const struct link *l)
{
	return TAILQ_EMPTY(&l->queries[false]) &&
	    TAILQ_EMPTY(&l->queries[true]);
}

/* Takes a query off its list, and away from libave. Its timer runs on. */
static void
unlist(struct ave_query *e)
{
	struct link *l = e->link;

	if (e->list != NULL)
		TAILQ_REMOVE(e->list, e, entry);
	if (e->asked)
		ave_cancel(l->login->ave, e);
	if (l != NULL && is_idle(l) && !TAILQ_EMPTY(&l->links->unplaced))
		timer_soon(&l->links->wake);
	e->list = NULL;
	e->link = NULL;
	e->asked = false;
}

void
ave_query_cancel(struct ave_query *e)
{
	if (e->list != NULL)
		evtimer_del(&e->timer);
	unlist(e);
}

static void
finish(struct ave_query *e, int status, const char *error)
{
	evtimer_del(&e->timer);
	unlist(e);
	e->done(e->owner, status, error);
}

static void
finish_unanswered(struct ave_query *e)
{
	const struct login *login = e->link->login;

	finish(e, login->rejected ? AVE_ERR_REJECTED : AVE_ERR_NETWORK,
	    login_why(login));
}

static void
on_timeout(int fd, short what, void *arg)
{
	struct ave_query *e = arg;

	if (e->link != NULL)
		finish_unanswered(e);
	else
		finish(e, AVE_ERR_BUSY,
		    "all links are in use; raise \"max "
		    "links\", or the limit on descriptors");
}

static ave_callback on_verdict;

/* In an outage this does nothing, and on_reach_changed() tries again. */
static void
ask(struct ave_query *e)
{
	struct ave_request r = evidence_request(e->evidence, e->names->host);

	e->asked =
	    login_ask(e->link->login, &r, &e->extra, 0, on_verdict, e) == 0;
}

static void
on_verdict(void *arg, int status, int reason)
{
	struct ave_query *e = arg;

	e->asked = false;
	e->link->answered |= status == AVE_OK || status == AVE_REFUSED;
	e->answer = *ave_answer(e->link->login->ave);
	if (status == AVE_OK || status == AVE_REFUSED || e->recheck)
		finish(e, status, ave_error(e->link->login->ave));
	else
		ask(e);
}

static void
resume(struct link *l)
{
	if (l == NULL || !l->paused)
		return;
	TAILQ_REMOVE(&l->links->paused, l, pause);
	l->paused = false;
	login_resume(l->login);
}

static bool
on_pause(void *arg)
{
	struct link *l = arg;

	if (!l->paused && (l->paused = is_idle(l)))
		TAILQ_INSERT_TAIL(&l->links->paused, l, pause);
	return l->paused;
}

static void
answer_connects(struct link *l)
{
	struct ave_query *e;

	while ((e = TAILQ_FIRST(&l->queries[false])) != NULL) {
		if (l->login->reach == REACH_UP)
			finish(e, AVE_OK, NULL);
		else
			finish_unanswered(e);
	}
}

static void
end_opening(struct link *l)
{
	if (!l->opening)
		return;
	l->opening = false;
	l->links->opening--;
	timer_soon(&l->links->wake);
}

static void
on_reach_changed(void *arg)
{
	struct link *l = arg;
	struct ave_query *e;

	end_opening(l);
	answer_connects(l);
	if (l->login->reach != REACH_UP) {
		l->links->missed = true;
		return;
	}
	TAILQ_FOREACH(e, &l->queries[true], entry)
		if (!e->asked)
			ask(e);
	/* Each recovery resumes two links: quick, but not all at once. */
	resume(TAILQ_FIRST(&l->links->paused));
	resume(TAILQ_FIRST(&l->links->paused));
}

/* Each connection begins with a Notice, so a second may mean a gap. */
static void
on_notice(void *arg, int changed)
{
	struct link *l = arg;
	struct links *set = l->links;

	if (!ave_delegated(l->login->ave))
		return;
	if (changed || l->noticed || set->missed)
		set->owner.changed(set->owner.arg);
	set->noticed += !l->noticed;
	l->noticed = true;
	set->missed = false;
}

static void
detach(struct link *l)
{
	struct links *set = l->links;

	resume(l);
	end_opening(l);
	TAILQ_REMOVE(&set->all, l, entry);
	index_remove(&set->by_name, hash_of(set, l->login->nqn), l);
	set->count--;
	++*set->role->ctl_server->room;
	set->nfamily -= l->in_family;
	set->noticed -= l->noticed;
}

static void
destroy(struct link *l)
{
	login_free(l->login);
	freezero(l, sizeof(*l));
}

/* Closes families' idle links not used after "used", until "keep" are left. */
static void
trim(struct links *set, int64_t used, size_t keep)
{
	struct link *l, *next;

	TAILQ_FOREACH_SAFE(l, &set->all, entry, next) {
		if (l->used > used || set->nfamily <= keep)
			break;
		if (l->in_family && is_idle(l)) {
			detach(l);
			destroy(l);
		}
	}
}

static bool
has_room(const struct links *set)
{
	return *set->role->ctl_server->room > 0;
}

/*
 * Closes idle links until another fits. With too few descriptors, subsystems
 * take turns, as a family's members do. A recheck leaves links that are down,
 * or an outage would have them opened and closed without end.
 */
static bool
make_room(struct links *set, bool member, bool recheck)
{
	size_t most = member ? set->setup->settings.max_links : SIZE_MAX;
	struct link *l, *next;

	TAILQ_FOREACH_SAFE(l, &set->all, entry, next) {
		if (set->nfamily < most && has_room(set))
			break;
		/* One delegated link's Notices stand for those of all. */
		if (l->noticed && set->noticed == 1 &&
		    (l->in_family ? set->nfamily : set->count) > 1)
			continue;
		if (is_idle(l) && (l->in_family || set->nfamily < most) &&
		    (!recheck || l->login->reach == REACH_UP)) {
			detach(l);
			destroy(l);
		}
	}
	return set->nfamily < most && has_room(set);
}

static struct link *
create(struct links *set, const char *nqn, const struct gate_keys *k,
    struct error *err)
{
	struct link *l;

	if (index_reserve(&set->by_name, 1) == -1 ||
	    (l = calloc(1, sizeof(*l))) == NULL) {
		fail(err, "out of memory");
		return NULL;
	}
	l->login = login_new(&(struct login_owner){ set->role, ++set->serial,
				 on_reach_changed, l, &set->ratelimit, on_pause,
				 on_notice },
	    nqn, &k->psk, NULL, err);
	for (size_t i = 0; l->login != NULL && i < set->nservers; i++) {
		if (login_add_server(l->login, set->servers[i].nqn,
			&set->servers[i].address) == -1) {
			fail(err, "out of memory");
			login_free(l->login);
			l->login = NULL;
		}
	}
	if (l->login == NULL) {
		free(l);
		return NULL;
	}
	l->links = set;
	l->psk = k->psk;
	l->in_family = k->prefix;
	l->used = clock_now();
	TAILQ_INIT(&l->queries[false]);
	TAILQ_INIT(&l->queries[true]);
	TAILQ_INSERT_TAIL(&set->all, l, entry);
	index_add(&set->by_name, hash_of(set, nqn), l);
	set->count++;
	--*set->role->ctl_server->room;
	set->nfamily += l->in_family;
	l->opening = true;
	set->opening++;
	login_start(l->login);
	return l;
}

static void
touch(struct link *l)
{
	l->used = clock_now();
	TAILQ_REMOVE(&l->links->all, l, entry);
	TAILQ_INSERT_TAIL(&l->links->all, l, entry);
}

static void
attach(struct link *l, struct ave_query *e)
{
	unlist(e);
	e->link = l;
	e->list = &l->queries[e->evidence != NULL];
	TAILQ_INSERT_TAIL(e->list, e, entry);
	if (e->evidence != NULL)
		ask(e);
	if (e->recheck && !e->asked) {
		finish_unanswered(e);
		return;
	}
	resume(l);
	touch(l);
	if (l->login->reach != REACH_OPENING)
		answer_connects(l);
}

/* Gives a query to its link, or fails it. False if it must wait for room. */
static bool
place(struct links *set, struct ave_query *e, bool may_open)
{
	const char *nqn = e->names->subsystem;
	struct link *l = find(set, nqn);
	const struct gate_keys *k;
	struct error err;

	if (l == NULL) {
		if ((k = keyring_login(&set->setup->keyring, nqn)) == NULL)
			fail(&err, "the subsystem is no longer served");
		else if (may_open && set->opening < OPENING_MAX &&
		    make_room(set, k->prefix, e->recheck && !e->urgent))
			l = create(set, nqn, k, &err);
		else
			return false;
	}
	if (l != NULL)
		attach(l, e);
	else
		finish(e, AVE_ERR_BUSY, err.text);
	return true;
}

static void
place_or_queue(struct links *set, struct ave_query *e)
{
	bool waits = !e->recheck || e->urgent;

	if (place(set, e, TAILQ_EMPTY(&set->unplaced) && (waits || !set->full)))
		return;
	if (!waits) {
		set->full = true;
		finish(e, AVE_ERR_BUSY, "all links are in use");
	} else {
		e->list = &set->unplaced;
		TAILQ_INSERT_TAIL(e->list, e, entry);
	}
}

static void
on_wake(int fd, short what, void *arg)
{
	struct links *set = arg;
	struct ave_query *e;

	while ((e = TAILQ_FIRST(&set->unplaced)) != NULL && place(set, e, true))
		continue;
}

void
ave_query_run(struct links *set, struct ave_query *e)
{
	evtimer_set(&e->timer, on_timeout, e);
	timer_start(&e->timer, set->setup->settings.verdict_timeout * SECOND);
	place_or_queue(set, e);
}

static bool
is_current(const struct link *l)
{
	const struct gate_keys *k =
	    keyring_login(&l->links->setup->keyring, l->login->nqn);

	return k != NULL && (k->prefix != 0) == l->in_family &&
	    key_equal(&k->psk, &l->psk);
}

/* Moves a detached link's pending queries to the link that replaces it. */
static void
hand_over(struct link *l)
{
	struct ave_query *e;

	for (size_t i = 0; i < nitems(l->queries); i++) {
		while ((e = TAILQ_FIRST(&l->queries[i])) != NULL) {
			unlist(e);
			place_or_queue(l->links, e);
		}
	}
}

void
links_renew(struct links *set)
{
	struct link_list stale = TAILQ_HEAD_INITIALIZER(stale);
	const struct gate_keys *k;
	struct link *l, *next;
	struct error err;

	/* Links that are down are replaced too, so a reload retries at once. */
	TAILQ_FOREACH_SAFE(l, &set->all, entry, next) {
		if (!is_current(l) || l->login->reach == REACH_OUTAGE) {
			detach(l);
			TAILQ_INSERT_TAIL(&stale, l, entry);
			set->missed = true;
			/* Rechecks open the links of families' members again.
			 */
			if (l->noticed)
				set->owner.changed(set->owner.arg);
		}
	}
	TAILQ_FOREACH_SAFE(l, &stale, entry, next) {
		hand_over(l);
		destroy(l);
	}
	trim(set, INT64_MAX, set->setup->settings.max_links);
	for (size_t at = 0;
	     (k = index_each(&set->setup->keyring.names, &at)) != NULL;) {
		if (k->psk.len == 0 || find(set, k->nqn) != NULL)
			continue;
		if (!has_room(set)) {
			log_warning("the limit on descriptors leaves no room "
				    "for a link for each subsystem, so they "
				    "take turns; raise %s or %s, whichever is "
				    "short",
			    limit_advice.descriptors, limit_advice.open_files);
			break;
		}
		if (create(set, k->nqn, k, &err) == NULL)
			log_error("%s", err.text);
	}
}

int
links_add_server(struct links *set, const char *nqn, const struct address *a)
{
	struct link_server *all = array_grow(set->servers, set->nservers,
	    &set->servers_cap, sizeof(*all));
	struct link *l;

	if (all == NULL)
		return -1;
	set->servers = all;
	strlcpy(all[set->nservers].nqn, nqn, NQN_SIZE);
	all[set->nservers++].address = *a;
	TAILQ_FOREACH(l, &set->all, entry) {
		if (login_add_server(l->login, nqn, a) == -1) {
			links_remove_server(set, nqn, a);
			return -1;
		}
	}
	resume(TAILQ_FIRST(&set->paused));
	return 0;
}

void
links_remove_server(struct links *set, const char *nqn, const struct address *a)
{
	struct link *l;

	for (size_t i = 0; i < set->nservers; i++)
		if (address_equal(&set->servers[i].address, a) &&
		    strcmp(set->servers[i].nqn, nqn) == 0)
			set->servers[i] = set->servers[--set->nservers];
	TAILQ_FOREACH(l, &set->all, entry)
		login_remove_server(l->login, nqn, a);
}

const char *
links_working_name(const struct links *set)
{
	const struct link *l;

	TAILQ_FOREACH(l, &set->all, entry)
		if (l->login->reach == REACH_UP)
			return l->login->nqn;
	return NULL;
}

size_t
links_at(const struct links *set, const struct address *a)
{
	const struct link *l;
	size_t count = 0;

	TAILQ_FOREACH(l, &set->all, entry)
		count += l->login->reach == REACH_UP &&
		    address_equal(&l->login->dialed, a);
	return count;
}

int
links_dialed(struct links *set, struct message *m)
{
	uint64_t serial = get_u64(&m->body);
	struct link *l;

	TAILQ_FOREACH_REVERSE(l, &set->all, link_list, entry)
	{
		if (l->login->owner.serial == serial) {
			login_dialed(l->login, m);
			break;
		}
	}
	return m->body.failed ? -1 : 0;
}

bool
links_have(const struct links *set, const char *subsystem)
{
	return find(set, subsystem) != NULL;
}

void
links_close_idle(struct links *set, const char *subsystem)
{
	struct link *l = find(set, subsystem);

	if (l == NULL || !l->in_family)
		return;
	l->used = 0;
	TAILQ_REMOVE(&set->all, l, entry);
	TAILQ_INSERT_HEAD(&set->all, l, entry);
}

void
links_keep(struct links *set, const char *subsystem)
{
	struct link *l = find(set, subsystem);

	if (l != NULL && l->noticed)
		touch(l);
}

bool
links_lack_delegation(const struct links *set, const char *subsystem)
{
	const struct link *l = find(set, subsystem);

	return l != NULL && l->answered && !l->noticed;
}

size_t
links_delegated(const struct links *set)
{
	const struct link *l;
	size_t count = 0;

	TAILQ_FOREACH(l, &set->all, entry)
		count += (size_t)ave_delegated(l->login->ave);
	return count;
}

size_t
links_down(const struct links *set)
{
	const struct link *l;
	size_t count = 0;

	TAILQ_FOREACH(l, &set->all, entry)
		count += l->login->reach == REACH_OUTAGE;
	return count;
}

static bool
has_idle_member(const struct links *set, int64_t used)
{
	const struct link *l;

	TAILQ_FOREACH(l, &set->all, entry)
		if (l->in_family)
			return l->used <= used;
	return false;
}

static void
on_tick(int fd, short what, void *arg)
{
	struct links *set = arg;
	int64_t timeout = set->setup->settings.link_timeout * SECOND;
	int64_t used = timeout > 0 ? MAXIMUM(clock_now() - timeout, 0) : 0;

	if (has_idle_member(set, used)) {
		set->owner.before_trim(set->owner.arg);
		trim(set, used, 0);
	}
	resume(TAILQ_FIRST(&set->paused));
	set->full = false;
	on_wake(-1, 0, set);
	timer_start(&set->tick, TICK);
}

void
links_init(struct links *set, struct role *role, const struct gate_setup *setup)
{
	*set = (struct links){ .role = role, .setup = setup, .missed = true };
	TAILQ_INIT(&set->all);
	TAILQ_INIT(&set->paused);
	TAILQ_INIT(&set->unplaced);
	arc4random_buf(&set->seed, sizeof(set->seed));
	ratelimit_init(&set->ratelimit, "changes in the AVEs' reach");
	evtimer_set(&set->wake, on_wake, set);
	evtimer_set(&set->tick, on_tick, set);
	timer_start(&set->tick, TICK);
}
