#include "common/daemon/srclimit.h"

TAILQ_HEAD(srclimit_entries, srclimit_entry);

struct origin {
	struct srclimit *srclimit;
	struct address address;		    /* with no port */
	struct srclimit_entries entries[2]; /* by "proven", oldest first */
	struct srclimit_entries waiting;
	TAILQ_ENTRY(origin) turn;
	size_t count;
};

static uint64_t
hash_of(const struct srclimit *l, const struct address *a)
{
	return index_hash(l->seed, a->ip, sizeof(a->ip));
}

static struct origin *
find(const struct srclimit *l, const struct address *from)
{
	struct address host = *from;
	struct origin *o;
	size_t at = 0;

	host.port = 0;
	while ((o = index_find(&l->origins, hash_of(l, from), &at)) != NULL)
		if (address_equal(&o->address, &host))
			break;
	return o;
}

void
srclimit_init(struct srclimit *l)
{
	memset(l, 0, sizeof(*l));
	TAILQ_INIT(&l->turns);
	arc4random_buf(&l->seed, sizeof(l->seed));
}

int
srclimit_enter(struct srclimit *l, struct srclimit_entry *g,
    const struct address *from, void *owner)
{
	struct origin *o = find(l, from);

	if (o == NULL) {
		if (index_reserve(&l->origins, 1) == -1 ||
		    (o = calloc(1, sizeof(*o))) == NULL)
			return -1;
		o->srclimit = l;
		o->address = *from;
		o->address.port = 0;
		TAILQ_INIT(&o->entries[false]);
		TAILQ_INIT(&o->entries[true]);
		TAILQ_INIT(&o->waiting);
		index_add(&l->origins, hash_of(l, from), o);
	}
	*g = (struct srclimit_entry){ .origin = o, .owner = owner };
	TAILQ_INSERT_TAIL(&o->entries[false], g, entry);
	o->count++;
	l->count++;
	return 0;
}

static void
stop_waiting(struct srclimit *l, struct srclimit_entry *g)
{
	TAILQ_REMOVE(&g->origin->waiting, g, turn);
	if (TAILQ_EMPTY(&g->origin->waiting))
		TAILQ_REMOVE(&l->turns, g->origin, turn);
	g->waiting = false;
}

void
srclimit_leave(struct srclimit_entry *g)
{
	struct origin *o = g->origin;
	struct srclimit *l;

	if (o == NULL)
		return;
	l = o->srclimit;
	if (g->waiting)
		stop_waiting(l, g);
	TAILQ_REMOVE(&o->entries[g->proven], g, entry);
	g->origin = NULL;
	l->count--;
	if (--o->count == 0) {
		index_remove(&l->origins, hash_of(l, &o->address), o);
		free(o);
	}
}

void
srclimit_prove(struct srclimit_entry *g)
{
	TAILQ_REMOVE(&g->origin->entries[g->proven], g, entry);
	g->proven = true;
	TAILQ_INSERT_TAIL(&g->origin->entries[true], g, entry);
}

size_t
srclimit_count(const struct srclimit_entry *g)
{
	return g->origin->count;
}

static void *
oldest(const struct origin *o)
{
	return TAILQ_FIRST(&o->entries[TAILQ_EMPTY(&o->entries[false])])->owner;
}

void *
srclimit_victim(const struct srclimit *l)
{
	const struct origin *o, *busiest = NULL;
	size_t at = 0;

	while ((o = index_each(&l->origins, &at)) != NULL)
		if (busiest == NULL || o->count > busiest->count)
			busiest = o;
	return busiest == NULL ? NULL : oldest(busiest);
}

void *
srclimit_excess(const struct srclimit *l, const struct address *from)
{
	const struct origin *o = find(l, from);

	if (o != NULL && o->count >= SRCLIMIT_ADDRESS_MAX)
		return oldest(o);
	return l->count >= SRCLIMIT_MAX ? srclimit_victim(l) : NULL;
}

void
srclimit_wait(struct srclimit *l, struct srclimit_entry *g)
{
	if (TAILQ_EMPTY(&g->origin->waiting))
		TAILQ_INSERT_TAIL(&l->turns, g->origin, turn);
	TAILQ_INSERT_TAIL(&g->origin->waiting, g, turn);
	g->waiting = true;
}

void *
srclimit_next(struct srclimit *l)
{
	struct origin *o = TAILQ_FIRST(&l->turns);
	struct srclimit_entry *g;

	if (o == NULL)
		return NULL;
	TAILQ_REMOVE(&l->turns, o, turn);
	TAILQ_INSERT_TAIL(&l->turns, o, turn);
	g = TAILQ_FIRST(&o->waiting);
	stop_waiting(l, g);
	return g->owner;
}
