#include "common/daemon/conn_table.h"

const char *const eviction_names[EVICTIONS] = { [EVICT_LATE] = "late",
	[EVICT_CROWDED] = "crowded",
	[EVICT_NO_ROOM] = "no_room" };

static int
take_slot(struct conn_table *t, struct base_conn *c)
{
	struct slot *slots;
	uint32_t number;

	if (t->first_free == 0) {
		if (t->nslots == SLOTS_MAX ||
		    (slots = array_grow(t->slots, t->nslots, &t->slots_cap,
			 sizeof(*slots))) == NULL)
			return -1;
		t->slots = slots;
		t->first_free = (uint32_t)++t->nslots;
	}
	number = t->first_free - 1;
	t->first_free = t->slots[number].next_free;
	t->slots[number].conn = c;
	t->count++;
	c->conn_id = (conn_id_t)++t->slots[number].generation << 32 | number;
	return 0;
}

void
base_conn_free(struct base_conn *c)
{
	struct conn_table *t = c->conns;
	uint32_t number = CONN_ID_SLOT(c->conn_id);

	t->slots[number].conn = NULL;
	t->slots[number].next_free = t->first_free;
	t->first_free = number + 1;
	t->count--;
	srclimit_leave(&c->limit_entry);
	watch_stop(&c->watch);
	evtimer_del(&c->timer);
	acceptor_close(&t->acceptor, c->fd);
	free(c);
}

static void
on_socket(int fd, short what, void *arg)
{
	((struct base_conn *)arg)->conns->ops->event(arg, what);
}

void
base_conn_watch(struct base_conn *c, short events)
{
	watch_set(&c->watch, c->fd, events, on_socket, c);
}

void
base_conn_retime(struct base_conn *c)
{
	int64_t limit = c->conns->ops->limit(c);

	if (limit < c->armed) {
		c->armed = limit;
		timer_start(&c->timer, limit - clock_now() + MILLISECOND);
	}
}

/* Traffic moves the deadline without resetting the timer, so check again. */
static void
on_timer(int fd, short what, void *arg)
{
	struct base_conn *c = arg;

	c->armed = NEVER;
	if (c->conns->ops->limit(c) <= clock_now())
		c->conns->ops->evict(c, EVICT_LATE);
	else
		base_conn_retime(c);
}

void
conn_table_admit(struct conn_table *t, int fd, const struct address *from,
    size_t listener)
{
	struct base_conn *c = srclimit_excess(&t->srclimit, from);

	if (c != NULL)
		t->ops->evict(c, EVICT_CROWDED);
	if ((c = calloc(1, t->ops->size)) == NULL || take_slot(t, c) == -1) {
		free(c);
		acceptor_close(&t->acceptor, fd);
		return;
	}
	c->conns = t;
	c->fd = fd;
	c->from = *from;
	c->listener = listener;
	c->armed = NEVER;
	evtimer_set(&c->timer, on_timer, c);
	if (srclimit_enter(&t->srclimit, &c->limit_entry, from, c) == -1)
		t->ops->evict(c, EVICT_NO_ROOM);
	else
		t->ops->arrive(c);
}

static void
on_accepted(void *arg, int fd, const struct address *from, size_t listener)
{
	conn_table_admit(arg, fd, from, listener);
}

static bool
make_room(void *arg)
{
	struct conn_table *t = arg;
	struct base_conn *c = srclimit_victim(&t->srclimit);

	if (c != NULL)
		t->ops->evict(c, EVICT_NO_ROOM);
	return c != NULL;
}

void
conn_table_init(struct conn_table *t, const struct conn_table_ops *ops,
    void *owner)
{
	*t = (struct conn_table){ .ops = ops, .owner = owner };
	t->acceptor.accepted = on_accepted;
	t->acceptor.make_room = make_room;
	t->acceptor.arg = t;
	acceptor_init(&t->acceptor, ops->descriptors);
	srclimit_init(&t->srclimit);
}

void *
conn_table_each(const struct conn_table *t, size_t *at)
{
	while (*at < t->nslots)
		if (t->slots[(*at)++].conn != NULL)
			return t->slots[*at - 1].conn;
	return NULL;
}
