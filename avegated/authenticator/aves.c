#include "avegated/authenticator/aves.h"
#include "common/ave/avelog.h"
#include "common/daemon/ctl_server.h"

#define TICK SECOND

struct ave_server {
	TAILQ_ENTRY(ave_server) entry;
	char nqn[NQN_SIZE];
	struct address address;
	/* How it was found; empty if it is configured. */
	char source[ADDRESS_NAME_SIZE + 2];
	bool listed; /* false while it is kept only because it is proven */
	bool proven; /* it has worked */
	struct login *monitor;
};

static size_t
count_links(const struct aves *set, const struct ave_server *s)
{
	return links_at(set->links, &s->address);
}

static bool
works(const struct aves *set, const struct ave_server *s)
{
	return (s->monitor != NULL && s->monitor->reach == REACH_UP) ||
	    count_links(set, s) > 0;
}

static bool
is_down(const struct aves *set, const struct ave_server *s)
{
	return s->monitor != NULL && s->monitor->reach == REACH_OUTAGE &&
	    !works(set, s);
}

static void
end_monitor(struct aves *set, struct ave_server *s)
{
	*set->links->role->ctl_server->room += s->monitor != NULL;
	login_free(s->monitor);
	s->monitor = NULL;
}

static void
ignore_reach(void *arg)
{
}

/* A family's prefix is itself the name of a member. */
static void
start_monitor(struct aves *set, struct ave_server *s)
{
	struct links *links = set->links;
	const struct keyring *ring = &links->setup->keyring;
	const char *nqn = links_working_name(links);
	const struct gate_keys *k =
	    nqn != NULL ? keyring_login(ring, nqn) : keyring_any_login(ring);
	const struct login_owner owner = { links->role, ++links->serial,
		.reach_changed = ignore_reach };
	struct error err;

	if (k == NULL || *links->role->ctl_server->room <= 0 ||
	    (s->monitor = login_new(&owner, nqn != NULL ? nqn : k->nqn, &k->psk,
		 NULL, &err)) == NULL)
		return;
	--*links->role->ctl_server->room;
	if (login_add_server(s->monitor, s->nqn, &s->address) == 0)
		login_start(s->monitor);
	else
		end_monitor(set, s);
}

/* Returns NULL without memory. */
static struct ave_server *
list_server(struct aves *set, const char *nqn, const struct address *a,
    const char *source)
{
	struct ave_server *s;

	TAILQ_FOREACH(s, &set->all, entry)
		if (address_equal(&s->address, a) && strcmp(s->nqn, nqn) == 0)
			break;
	if (s == NULL) {
		if ((s = calloc(1, sizeof(*s))) == NULL ||
		    links_add_server(set->links, nqn, a) == -1) {
			log_error("out of memory for the AVE at %s",
			    ADDRESS_TEXT(a));
			free(s);
			return NULL;
		}
		if (*source != '\0')
			log_info("found an AVE at %s, by %s", ADDRESS_TEXT(a),
			    source);
		strlcpy(s->nqn, nqn, sizeof(s->nqn));
		s->address = *a;
		TAILQ_INSERT_TAIL(&set->all, s, entry);
	}
	if (!s->listed)
		strlcpy(s->source, source, sizeof(s->source));
	s->listed = true;
	return s;
}

/* Lookups prove nothing, so an address that has worked stays until another
 * does. */
static void
prune(struct aves *set, bool must_report)
{
	struct ave_server *s, *next;
	struct found proven = { 0 };
	const struct gate_setup *setup = set->links->setup;
	bool replaced = setup->page.len > 0 && !setup->settings.has_lookups;

	TAILQ_FOREACH(s, &set->all, entry) {
		bool up = works(set, s);

		s->proven |= up;
		replaced |= s->listed && up;
	}
	TAILQ_FOREACH_SAFE(s, &set->all, entry, next) {
		if (s->listed || (!replaced && s->proven)) {
			if (s->proven && proven.count < FOUND_MAX)
				proven.list[proven.count++] = s->address;
			continue;
		}
		if (*s->source != '\0')
			log_info("the AVE at %s is no longer listed by %s",
			    ADDRESS_TEXT(&s->address), s->source);
		links_remove_server(set->links, s->nqn, &s->address);
		TAILQ_REMOVE(&set->all, s, entry);
		end_monitor(set, s);
		free(s);
	}
	if (must_report || memcmp(&proven, &set->reported, sizeof(proven)) != 0)
		chan_send(&set->links->role->parent, MSG_PROVEN, -1, &proven,
		    sizeof(proven));
	set->reported = proven;
}

static void
list_all(struct aves *set)
{
	const struct buf *page = &set->links->setup->page;
	struct avelog_entry e;
	struct ave_server *s;
	struct avelog log;
	struct error err;

	TAILQ_FOREACH(s, &set->all, entry)
		s->listed = false;
	if (avelog_open(&log, page->data, page->len, &err) == 0)
		while (avelog_next(&log, &e))
			for (size_t i = 0; i < e.count; i++)
				list_server(set, e.nqn, &e.addresses[i], "");
	for (size_t i = 0; i < set->lookups.count; i++) {
		const struct lookup *l = &set->lookups.list[i];
		const struct found *f = &set->lookups.found[i];

		for (size_t n = 0; n < f->count; n++)
			list_server(set, l->nqn, &f->list[n],
			    lookup_is_name(l) ? l->name :
						ADDRESS_TEXT(&l->controller));
	}
}

void
aves_update(struct aves *set)
{
	list_all(set);
	prune(set, false);
}

/* A new authenticator takes over what its predecessor had seen work. */
static void
inherit_proven(struct aves *set)
{
	const struct lookups *all = &set->lookups;
	struct ave_server *s;

	for (size_t i = 0; i < all->proven.count; i++) {
		const struct address *a = &all->proven.list[i];
		bool known = false;

		TAILQ_FOREACH(s, &set->all, entry)
			if (address_equal(&s->address, a))
				s->proven = known = true;
		if (known)
			continue;
		/* Which AVE it was is not recorded, so it is tried as each. */
		for (size_t n = 0; n < all->count; n++) {
			if ((s = list_server(set, all->list[n].nqn, a, "")) ==
			    NULL)
				continue;
			s->listed = false;
			s->proven = true;
		}
	}
}

int
aves_take_lookups(struct aves *set, struct cursor *body)
{
	if (lookups_take(&set->lookups, body) == -1)
		return -1;
	list_all(set);
	if (!set->informed)
		inherit_proven(set);
	set->informed = true;
	prune(set, true);
	return 0;
}

/* The AVE may have rejected only that one subsystem. */
static bool
has_better_name(const struct aves *set, const struct ave_server *s)
{
	const char *nqn = s->monitor != NULL && s->monitor->rejected ?
	    links_working_name(set->links) :
	    NULL;

	return nqn != NULL && strcmp(nqn, s->monitor->nqn) != 0;
}

static void
on_tick(int fd, short what, void *arg)
{
	struct aves *set = arg;
	struct ave_server *s;
	bool failing = false;

	TAILQ_FOREACH(s, &set->all, entry) {
		if (count_links(set, s) > 0 || has_better_name(set, s))
			end_monitor(set, s);
		else if (s->monitor == NULL)
			start_monitor(set, s);
		failing |= *s->source != '\0' && is_down(set, s);
	}
	if (failing && lookups_have(&set->lookups, true))
		role_look_again(set->links->role);
	prune(set, false);
	timer_start(&set->tick, TICK);
}

void
aves_end_monitors(struct aves *set)
{
	struct ave_server *s;

	TAILQ_FOREACH(s, &set->all, entry)
		end_monitor(set, s);
}

bool
aves_dialed(struct aves *set, struct message *m)
{
	struct cursor peek = m->body;
	uint64_t serial = get_u64(&peek);
	struct ave_server *s;

	TAILQ_FOREACH(s, &set->all, entry) {
		if (s->monitor != NULL && s->monitor->owner.serial == serial) {
			m->body = peek;
			login_dialed(s->monitor, m);
			return true;
		}
	}
	return false;
}

void
aves_show(const struct aves *set, struct ctl_request *ctl)
{
	struct buf *f = &ctl->fields;
	const struct ave_server *s;

	TAILQ_FOREACH(s, &set->all, entry) {
		bool down = is_down(set, s);

		field_text(f, "ave", ADDRESS_TEXT(&s->address));
		field_text(f, "state",
		    works(set, s) ? "up" :
			down	  ? "down" :
				    "unknown");
		field_count(f, "links", count_links(set, s));
		field_text(f, "nqn", s->nqn);
		field_text(f, "found_by",
		    *s->source != '\0' ? s->source : NULL);
		field_text(f, "error",
		    down ? ave_strstatus(ave_last_failure(s->monitor->ave) !=
				       AVE_OK ?
				   ave_last_failure(s->monitor->ave) :
				   AVE_ERR_TIMEOUT) :
			   NULL);
		ctl_record(ctl);
	}
}

void
aves_measure(const struct aves *set, struct ctl_request *ctl,
    const struct metric *m)
{
	const struct ave_server *s, *first;

	TAILQ_FOREACH(s, &set->all, entry) {
		/* Two NQNs may share an address, but not a sample. */
		TAILQ_FOREACH(first, &set->all, entry)
			if (address_equal(&first->address, &s->address))
				break;
		if (first == s && (works(set, s) || is_down(set, s)))
			ctl_count(ctl, m, ADDRESS_TEXT(&s->address),
			    works(set, s));
	}
}

void
aves_init(struct aves *set, struct links *links)
{
	set->links = links;
	TAILQ_INIT(&set->all);
	evtimer_set(&set->tick, on_tick, set);
	timer_start(&set->tick, TICK);
}
