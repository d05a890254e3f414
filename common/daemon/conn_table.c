#include "common/daemon/conn_table.h"

const char *const eviction_names[EVICTIONS] = { [EVICT_LATE] = "late",
	[EVICT_CROWDED] = "crowded",
	[EVICT_NO_ROOM] = "no_room" };

static int
take_slot(struct conn_table *d, struct base_conn *v)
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
	d->slots[number].conn = v;
	d->count++;
	v->conn_id = (conn_id_t)++d->slots[number].generation << 32 | number;
	return 0;
}

void
base_conn_free(struct base_conn *v)
{
	struct conn_table *d = v->conns;
	uint32_t number = CONN_ID_SLOT(v->conn_id);

	d->slots[number].conn = NULL;
	d->slots[number].next_free = d->first_free;
	d->first_free = number + 1;
	d->count--;
	srclimit_leave(&v->limit_entry);
	watch_stop(&v->watch);
	evtimer_del(&v->timer);
	acceptor_close(&d->acceptor, v->fd);
	free(v);
}

static void
on_socket(int fd, short what, void *arg)
{
	((struct base_conn *)arg)->conns->ops->event(arg, what);
}

void
base_conn_watch(struct base_conn *v, short events)
{
	watch_set(&v->watch, v->fd, events, on_socket, v);
}

void
base_conn_retime(struct base_conn *v)
{
	int64_t limit = v->conns->ops->limit(v);

	if (limit < v->armed) {
		v->armed = limit;
		timer_start(&v->timer, limit - clock_now() + MILLISECOND);
	}
}

/* Traffic only moves the limit. The timer finds out when it fires. */
static void
on_timer(int fd, short what, void *arg)
{
	struct base_conn *v = arg;

	v->armed = NEVER;
	if (v->conns->ops->limit(v) <= clock_now())
		v->conns->ops->evict(v, EVICT_LATE);
	else
		base_conn_retime(v);
}

void
conn_table_admit(struct conn_table *d, int fd, const struct address *from,
    size_t listener)
{
	struct base_conn *v = srclimit_excess(&d->srclimit, from);

	if (v != NULL)
		d->ops->evict(v, EVICT_CROWDED);
	if ((v = calloc(1, d->ops->size)) == NULL || take_slot(d, v) == -1) {
		free(v);
		acceptor_close(&d->acceptor, fd);
		return;
	}
	v->conns = d;
	v->fd = fd;
	v->from = *from;
	v->listener = listener;
	v->armed = NEVER;
	evtimer_set(&v->timer, on_timer, v);
	if (srclimit_enter(&d->srclimit, &v->limit_entry, from, v) == -1)
		d->ops->evict(v, EVICT_NO_ROOM);
	else
		d->ops->arrive(v);
}

static void
on_accepted(void *arg, int fd, const struct address *from, size_t listener)
{
	conn_table_admit(arg, fd, from, listener);
}

static bool
make_room(void *arg)
{
	struct conn_table *d = arg;
	struct base_conn *v = srclimit_victim(&d->srclimit);

	if (v != NULL)
		d->ops->evict(v, EVICT_NO_ROOM);
	return v != NULL;
}

void
conn_table_init(struct conn_table *d, const struct conn_table_ops *ops,
    void *owner)
{
	*d = (struct conn_table){ .ops = ops, .owner = owner };
	d->acceptor.accepted = on_accepted;
	d->acceptor.make_room = make_room;
	d->acceptor.arg = d;
	acceptor_init(&d->acceptor, ops->descriptors);
	srclimit_init(&d->srclimit);
}

void *
conn_table_each(const struct conn_table *d, size_t *at)
{
	while (*at < d->nslots)
		if (d->slots[(*at)++].conn != NULL)
			return d->slots[*at - 1].conn;
	return NULL;
}
