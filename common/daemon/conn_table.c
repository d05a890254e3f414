#include "common/daemon/conn_table.h"

const char *const eviction_names[EVICTIONS] = { [EVICT_LATE] = "late",
	[EVICT_CROWDED] = "crowded",
	[EVICT_NO_ROOM] = "no_room" };

static int
take_slot(struct door *d, struct visitor *v)
{
	struct slot *slots;
	uint32_t number;

	if (d->first_free == 0) {
		if (d->nslots == SLOTS_MAX ||
		    (slots = array_grow(d->slots, d->nslots, &d->slots_cap,
			 sizeof(*slots))) == NULL)
			return -1;
		d->slots = slots;
		d->first_free = (uint32_t)++d->nslots;
	}
	number = d->first_free - 1;
	d->first_free = d->slots[number].next_free;
	d->slots[number].visitor = v;
	d->count++;
	v->ticket = (ticket_t)++d->slots[number].generation << 32 | number;
	return 0;
}

void
visitor_free(struct visitor *v)
{
	struct door *d = v->door;
	uint32_t number = TICKET_SLOT(v->ticket);

	d->slots[number].visitor = NULL;
	d->slots[number].next_free = d->first_free;
	d->first_free = number + 1;
	d->count--;
	lobby_leave(&v->guest);
	watch_stop(&v->watch);
	evtimer_del(&v->timer);
	acceptor_close(&d->acceptor, v->fd);
	free(v);
}

static void
on_socket(int fd, short what, void *arg)
{
	((struct visitor *)arg)->door->ops->event(arg, what);
}

void
visitor_watch(struct visitor *v, short events)
{
	watch_set(&v->watch, v->fd, events, on_socket, v);
}

void
visitor_retime(struct visitor *v)
{
	int64_t limit = v->door->ops->limit(v);

	if (limit < v->armed) {
		v->armed = limit;
		timer_start(&v->timer, limit - clock_now() + MILLISECOND);
	}
}

/* Traffic only moves the limit. The timer finds out when it fires. */
static void
on_timer(int fd, short what, void *arg)
{
	struct visitor *v = arg;

	v->armed = NEVER;
	if (v->door->ops->limit(v) <= clock_now())
		v->door->ops->evict(v, EVICT_LATE);
	else
		visitor_retime(v);
}

void
door_admit(struct door *d, int fd, const struct address *from, size_t listener)
{
	struct visitor *v = lobby_excess(&d->lobby, from);

	if (v != NULL)
		d->ops->evict(v, EVICT_CROWDED);
	if ((v = calloc(1, d->ops->size)) == NULL || take_slot(d, v) == -1) {
		free(v);
		acceptor_close(&d->acceptor, fd);
		return;
	}
	v->door = d;
	v->fd = fd;
	v->from = *from;
	v->listener = listener;
	v->armed = NEVER;
	evtimer_set(&v->timer, on_timer, v);
	if (lobby_enter(&d->lobby, &v->guest, from, v) == -1)
		d->ops->evict(v, EVICT_NO_ROOM);
	else
		d->ops->arrive(v);
}

static void
on_accepted(void *arg, int fd, const struct address *from, size_t listener)
{
	door_admit(arg, fd, from, listener);
}

static bool
make_room(void *arg)
{
	struct door *d = arg;
	struct visitor *v = lobby_victim(&d->lobby);

	if (v != NULL)
		d->ops->evict(v, EVICT_NO_ROOM);
	return v != NULL;
}

void
door_init(struct door *d, const struct door_ops *ops, void *owner)
{
	*d = (struct door){ .ops = ops, .owner = owner };
	d->acceptor.accepted = on_accepted;
	d->acceptor.make_room = make_room;
	d->acceptor.arg = d;
	acceptor_init(&d->acceptor, ops->descriptors);
	lobby_init(&d->lobby);
}

void *
door_each(const struct door *d, size_t *at)
{
	while (*at < d->nslots)
		if (d->slots[(*at)++].visitor != NULL)
			return d->slots[*at - 1].visitor;
	return NULL;
}
