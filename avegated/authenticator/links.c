#include "avegated/authenticator/links.h"
#include "common/daemon/desk.h"
#include "controller/transaction.h"

struct link {
	TAILQ_ENTRY(link) entry;
	struct links *links;
	struct login *login;
	struct key psk;
	TAILQ_HEAD(errands, errand) errands[2]; /* by "has evidence" */
	int64_t used;
	bool passing; /* a family member's, which is closed when idle */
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

static struct errands *
list_of(const struct errand *e)
{
	return &e->link->errands[e->evidence != NULL];
}

static void
release(struct errand *e)
{
	TAILQ_REMOVE(list_of(e), e, entry);
	e->link = NULL;
}

void
errand_cancel(struct errand *e)
{
	if (e->link == NULL)
		return;
	ave_cancel(e->link->login->ave, e);
	release(e);
}

static void
on_settled(void *arg)
{
	struct link *l = arg;
	struct errand *e;

	while ((e = TAILQ_FIRST(&l->errands[false])) != NULL) {
		release(e);
		e->done(e->owner,
		    l->login->reach == REACH_UP ? AVE_OK :
			l->login->rejected	? AVE_ERR_REJECTED :
						  AVE_ERR_NETWORK,
		    login_why(l->login));
	}
}

static void
on_verdict(void *arg, int status, int reason)
{
	struct errand *e = arg;
	const char *error = ave_error(e->link->login->ave);

	release(e);
	e->done(e->owner, status, error);
}

static void
detach(struct link *l)
{
	struct links *set = l->links;

	TAILQ_REMOVE(&set->all, l, entry);
	index_remove(&set->by_name, hash_of(set, l->login->nqn), l);
	set->count--;
	++*set->role->desk->room;
	set->passing -= l->passing;
}

static void
destroy(struct link *l)
{
	login_free(l->login);
	freezero(l, sizeof(*l));
}

static bool
is_idle(const struct link *l)
{
	return TAILQ_EMPTY(&l->errands[false]) &&
	    TAILQ_EMPTY(&l->errands[true]);
}

/* Closes idle members' links, last used by then, while there are more. */
static void
trim(struct links *set, int64_t used, size_t keep)
{
	struct link *l, *next;

	TAILQ_FOREACH_SAFE(l, &set->all, entry, next) {
		if (l->used > used || set->passing <= keep)
			break;
		if (l->passing && is_idle(l)) {
			detach(l);
			destroy(l);
		}
	}
}

static bool
has_room(const struct links *set)
{
	return *set->role->desk->room > 0;
}

/* With too few descriptors, subsystems take turns, as a family's members do. */
static bool
make_room(struct links *set)
{
	struct link *l, *next;

	TAILQ_FOREACH_SAFE(l, &set->all, entry, next) {
		if (has_room(set))
			break;
		if (is_idle(l)) {
			detach(l);
			destroy(l);
		}
	}
	return has_room(set);
}

static struct link *
create(struct links *set, const char *nqn, struct error *err)
{
	const struct gate_keys *k = keyring_login(&set->setup->keyring, nqn);
	size_t most = set->setup->settings.max_links;
	struct link *l = NULL;

	if (k != NULL && k->prefix)
		trim(set, INT64_MAX, most - 1);
	if (k == NULL)
		fail(err, "the subsystem is no longer served");
	else if (k->prefix && set->passing >= most)
		fail(err, "all of \"max links\" are in use");
	else if (!make_room(set))
		fail(err, "out of descriptors");
	else if (index_reserve(&set->by_name, 1) == -1 ||
	    (l = calloc(1, sizeof(*l))) == NULL)
		fail(err, "out of memory");
	if (l == NULL)
		return NULL;
	l->login = login_new(&(struct login_owner){ set->role, ++set->serial,
				 on_settled, l, &set->ration },
	    nqn, &k->psk, &set->setup->page, err);
	if (l->login == NULL) {
		free(l);
		return NULL;
	}
	l->links = set;
	l->psk = k->psk;
	l->passing = k->prefix;
	l->used = clock_now();
	TAILQ_INIT(&l->errands[false]);
	TAILQ_INIT(&l->errands[true]);
	TAILQ_INSERT_TAIL(&set->all, l, entry);
	index_add(&set->by_name, hash_of(set, nqn), l);
	set->count++;
	--*set->role->desk->room;
	set->passing += l->passing;
	login_start(l->login);
	return l;
}

void
errand_run(struct links *set, struct errand *e, int64_t began)
{
	struct link *l = find(set, e->names->subsystem);
	struct ave_request r;
	struct error err;

	if (l == NULL && (l = create(set, e->names->subsystem, &err)) == NULL) {
		e->done(e->owner, AVE_ERR_BUSY, err.text);
		return;
	}
	l->used = clock_now();
	TAILQ_REMOVE(&set->all, l, entry);
	TAILQ_INSERT_TAIL(&set->all, l, entry);
	e->began = began;
	e->link = l;
	TAILQ_INSERT_TAIL(list_of(e), e, entry);
	if (e->evidence == NULL) {
		if (l->login->reach != REACH_OPENING)
			on_settled(l);
		return;
	}
	r = evidence_request(e->evidence, e->names->host);
	if (login_ask(l->login, &r, l->used - began, on_verdict, e) == -1) {
		release(e);
		e->done(e->owner, AVE_ERR_NETWORK, "no AVE can be asked");
	}
}

static bool
is_current(const struct link *l)
{
	const struct gate_keys *k =
	    keyring_login(&l->links->setup->keyring, l->login->nqn);

	return k != NULL && (k->prefix != 0) == l->passing &&
	    key_equal(&k->psk, &l->psk);
}

/* What a detached link had yet to hear is asked again of its successor. */
static void
hand_over(struct link *l)
{
	struct errand *e;

	for (size_t i = 0; i < nitems(l->errands); i++) {
		while ((e = TAILQ_FIRST(&l->errands[i])) != NULL) {
			errand_cancel(e);
			errand_run(l->links, e, e->began);
		}
	}
}

void
links_renew(struct links *set, bool other_aves)
{
	struct link_list stale = TAILQ_HEAD_INITIALIZER(stale);
	const struct gate_keys *k;
	struct link *l, *next;
	struct error err;

	/* After an operator has mended an outage, hosts need not wait either.
	 */
	TAILQ_FOREACH_SAFE(l, &set->all, entry, next) {
		if (other_aves || !is_current(l) ||
		    l->login->reach == REACH_OUTAGE) {
			detach(l);
			TAILQ_INSERT_TAIL(&stale, l, entry);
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
				    "take turns; raise %s",
			    limit_advice.descriptors);
			break;
		}
		if (create(set, k->nqn, &err) == NULL)
			log_error("%s", err.text);
	}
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

size_t
links_down(const struct links *set)
{
	const struct link *l;
	size_t count = 0;

	TAILQ_FOREACH(l, &set->all, entry)
		count += l->login->reach == REACH_OUTAGE;
	return count;
}

static void
on_tick(int fd, short what, void *arg)
{
	struct links *set = arg;
	int64_t timeout = set->setup->settings.link_timeout * SECOND;

	if (timeout > 0)
		trim(set, clock_now() - timeout, 0);
	timer_start(&set->tick, SECOND);
}

void
links_init(struct links *set, struct role *role, const struct gate_setup *setup)
{
	*set = (struct links){ .role = role, .setup = setup };
	TAILQ_INIT(&set->all);
	arc4random_buf(&set->seed, sizeof(set->seed));
	ration_init(&set->ration, "changes in the AVEs' reach");
	evtimer_set(&set->tick, on_tick, set);
	timer_start(&set->tick, SECOND);
}
