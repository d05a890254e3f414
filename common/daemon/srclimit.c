#include "common/daemon/srclimit.h"

TAILQ_HEAD(guests, guest);

struct origin {
	struct lobby *lobby;
	struct address address;	 /* with no port */
	struct guests guests[2]; /* by "proven", oldest first */
	struct guests waiting;
	TAILQ_ENTRY(origin) turn;
	size_t count;
};

static uint64_t
hash_of(const struct lobby *l, const struct address *a)
{
	return index_hash(l->seed, a->ip, sizeof(a->ip));
}

static struct origin *
find(const struct lobby *l, const struct address *from)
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
lobby_init(struct lobby *l)
{
	memset(l, 0, sizeof(*l));
	TAILQ_INIT(&l->turns);
	arc4random_buf(&l->seed, sizeof(l->seed));
}

int
lobby_enter(struct lobby *l, struct guest *g, const struct address *from,
    void *owner)
{
	struct origin *o = find(l, from);

	if (o == NULL) {
		if (index_reserve(&l->origins, 1) == -1 ||
		    (o = calloc(1, sizeof(*o))) == NULL)
			return -1;
		o->lobby = l;
		o->address = *from;
		o->address.port = 0;
		TAILQ_INIT(&o->guests[false]);
		TAILQ_INIT(&o->guests[true]);
		TAILQ_INIT(&o->waiting);
		index_add(&l->origins, hash_of(l, from), o);
	}
	*g = (struct guest){ .origin = o, .owner = owner };
	TAILQ_INSERT_TAIL(&o->guests[false], g, entry);
	o->count++;
	l->count++;
	return 0;
}

static void
stop_waiting(struct lobby *l, struct guest *g)
{
	TAILQ_REMOVE(&g->origin->waiting, g, turn);
	if (TAILQ_EMPTY(&g->origin->waiting))
		TAILQ_REMOVE(&l->turns, g->origin, turn);
	g->waiting = false;
}

void
lobby_leave(struct guest *g)
{
	struct origin *o = g->origin;
	struct lobby *l;

	if (o == NULL)
		return;
	l = o->lobby;
	if (g->waiting)
		stop_waiting(l, g);
	TAILQ_REMOVE(&o->guests[g->proven], g, entry);
	g->origin = NULL;
	l->count--;
	if (--o->count == 0) {
		index_remove(&l->origins, hash_of(l, &o->address), o);
		free(o);
	}
}

void
lobby_prove(struct guest *g)
{
	TAILQ_REMOVE(&g->origin->guests[g->proven], g, entry);
	g->proven = true;
	TAILQ_INSERT_TAIL(&g->origin->guests[true], g, entry);
}

size_t
lobby_count(const struct guest *g)
{
	return g->origin->count;
}

static void *
oldest(const struct origin *o)
{
	return TAILQ_FIRST(&o->guests[TAILQ_EMPTY(&o->guests[false])])->owner;
}

void *
lobby_victim(const struct lobby *l)
{
	const struct origin *o, *busiest = NULL;
	size_t at = 0;

	while ((o = index_each(&l->origins, &at)) != NULL)
		if (busiest == NULL || o->count > busiest->count)
			busiest = o;
	return busiest == NULL ? NULL : oldest(busiest);
}

void *
lobby_excess(const struct lobby *l, const struct address *from)
{
	const struct origin *o = find(l, from);

	if (o != NULL && o->count >= LOBBY_ADDRESS_MAX)
		return oldest(o);
	return l->count >= LOBBY_MAX ? lobby_victim(l) : NULL;
}

void
lobby_wait(struct lobby *l, struct guest *g)
{
	if (TAILQ_EMPTY(&g->origin->waiting))
		TAILQ_INSERT_TAIL(&l->turns, g->origin, turn);
	TAILQ_INSERT_TAIL(&g->origin->waiting, g, turn);
	g->waiting = true;
}

void *
lobby_next(struct lobby *l)
{
	struct origin *o = TAILQ_FIRST(&l->turns);
	struct guest *g;

	if (o == NULL)
		return NULL;
	TAILQ_REMOVE(&l->turns, o, turn);
	TAILQ_INSERT_TAIL(&l->turns, o, turn);
	g = TAILQ_FIRST(&o->waiting);
	stop_waiting(l, g);
	return g->owner;
}
