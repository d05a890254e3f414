#include "common/daemon/srclimit.h"

TAILQ_HEAD(srclimit_entries, srclimit_entry);

struct srclimit_source {
	struct srclimit *srclimit;
	struct address address;		    /* with no port */
	struct srclimit_entries entries[2]; /* by "proven", oldest first */
	struct srclimit_entries waiting;
	TAILQ_ENTRY(srclimit_source) wait_entry;
	size_t count;
};

static uint64_t
hash_of(const struct srclimit *l, const struct address *a)
{
	return index_hash(l->seed, a->ip, sizeof(a->ip));
}

static struct srclimit_source *
find(const struct srclimit *l, const struct address *from)
{
	struct address host = *from;
	struct srclimit_source *s;
	size_t at = 0;

	host.port = 0;
	while ((s = index_find(&l->sources, hash_of(l, from), &at)) != NULL)
		if (address_equal(&s->address, &host))
			break;
	return s;
}

void
srclimit_init(struct srclimit *l)
{
	memset(l, 0, sizeof(*l));
	TAILQ_INIT(&l->waiting_sources);
	arc4random_buf(&l->seed, sizeof(l->seed));
}

int
srclimit_enter(struct srclimit *l, struct srclimit_entry *e,
    const struct address *from, void *owner)
{
	struct srclimit_source *s = find(l, from);

	if (s == NULL) {
		if (index_reserve(&l->sources, 1) == -1 ||
		    (s = calloc(1, sizeof(*s))) == NULL)
			return -1;
		s->srclimit = l;
		s->address = *from;
		s->address.port = 0;
		TAILQ_INIT(&s->entries[false]);
		TAILQ_INIT(&s->entries[true]);
		TAILQ_INIT(&s->waiting);
		index_add(&l->sources, hash_of(l, from), s);
	}
	*e = (struct srclimit_entry){ .source = s, .owner = owner };
	TAILQ_INSERT_TAIL(&s->entries[false], e, entry);
	s->count++;
	l->count++;
	return 0;
}

static void
stop_waiting(struct srclimit *l, struct srclimit_entry *e)
{
	TAILQ_REMOVE(&e->source->waiting, e, wait_entry);
	if (TAILQ_EMPTY(&e->source->waiting))
		TAILQ_REMOVE(&l->waiting_sources, e->source, wait_entry);
	e->waiting = false;
}

void
srclimit_leave(struct srclimit_entry *e)
{
	struct srclimit_source *s = e->source;
	struct srclimit *l;

	if (s == NULL)
		return;
	l = s->srclimit;
	if (e->waiting)
		stop_waiting(l, e);
	TAILQ_REMOVE(&s->entries[e->proven], e, entry);
	e->source = NULL;
	l->count--;
	if (--s->count == 0) {
		index_remove(&l->sources, hash_of(l, &s->address), s);
		free(s);
	}
}

void
srclimit_prove(struct srclimit_entry *e)
{
	TAILQ_REMOVE(&e->source->entries[e->proven], e, entry);
	e->proven = true;
	TAILQ_INSERT_TAIL(&e->source->entries[true], e, entry);
}

size_t
srclimit_count(const struct srclimit_entry *e)
{
	return e->source->count;
}

static void *
oldest(const struct srclimit_source *s)
{
	return TAILQ_FIRST(&s->entries[TAILQ_EMPTY(&s->entries[false])])->owner;
}

void *
srclimit_victim(const struct srclimit *l)
{
	const struct srclimit_source *s, *busiest = NULL;
	size_t at = 0;

	while ((s = index_each(&l->sources, &at)) != NULL)
		if (busiest == NULL || s->count > busiest->count)
			busiest = s;
	return busiest == NULL ? NULL : oldest(busiest);
}

void *
srclimit_excess(const struct srclimit *l, const struct address *from)
{
	const struct srclimit_source *s = find(l, from);

	if (s != NULL && s->count >= SRCLIMIT_ADDRESS_MAX)
		return oldest(s);
	return l->count >= SRCLIMIT_MAX ? srclimit_victim(l) : NULL;
}

void
srclimit_wait(struct srclimit *l, struct srclimit_entry *e)
{
	if (TAILQ_EMPTY(&e->source->waiting))
		TAILQ_INSERT_TAIL(&l->waiting_sources, e->source, wait_entry);
	TAILQ_INSERT_TAIL(&e->source->waiting, e, wait_entry);
	e->waiting = true;
}

void *
srclimit_next(struct srclimit *l)
{
	struct srclimit_source *s = TAILQ_FIRST(&l->waiting_sources);
	struct srclimit_entry *e;

	if (s == NULL)
		return NULL;
	TAILQ_REMOVE(&l->waiting_sources, s, wait_entry);
	TAILQ_INSERT_TAIL(&l->waiting_sources, s, wait_entry);
	e = TAILQ_FIRST(&s->waiting);
	stop_waiting(l, e);
	return e->owner;
}
