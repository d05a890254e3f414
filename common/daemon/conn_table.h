/*
 * The connections of a child that faces the network. The table accepts them,
 * finds them by ID, times them, and evicts unfinished ones if too many.
 */
#ifndef CONN_TABLE_H
#define CONN_TABLE_H

#include "common/daemon/acceptor.h"
#include "common/daemon/srclimit.h"

/* A connection table numbers its connections from 0 to below this. */
#define SLOTS_MAX (1U << 20)
#define NEVER INT64_MAX

/* Names a connection: its slot, and above that the slot's generation. */
typedef uint64_t conn_id_t;
#define CONN_ID_SLOT(id) ((uint32_t)(id))

/* The first member of a role's own connection, which the callbacks get. */
struct base_conn {
	struct conn_table *conns;
	conn_id_t conn_id;
	int fd;
	struct address from;
	size_t listener; /* the listener's index, until the next reload */
	struct srclimit_entry limit_entry; /* until the role removes it */
	struct watch watch;
	struct event timer;
	int64_t armed; /* when the timer fires */
};

enum eviction {
	EVICT_LATE,
	EVICT_CROWDED,
	EVICT_NO_ROOM, /* out of descriptors or memory */
	EVICTIONS
};

/* The values of the metrics' label. */
extern const char *const eviction_names[EVICTIONS];

struct conn_table_ops {
	size_t size;	 /* of a connection, which starts as zeros */
	int descriptors; /* for each connection */
	void (*arrive)(void *);
	void (*event)(void *, short what);
	/* When the connection is to be evicted as late, or NEVER. */
	int64_t (*limit)(const void *);
	/*
	 * Must call base_conn_free(), unless it gives a late connection a new
	 * limit. May be called in place of arrive.
	 */
	void (*evict)(void *, enum eviction);
};

struct conn_table {
	const struct conn_table_ops *ops;
	void *owner;
	struct acceptor acceptor;
	struct srclimit srclimit;
	struct slot {
		struct base_conn *conn;
		uint32_t generation, next_free;
	} * slots;
	size_t nslots, slots_cap, count;
	uint32_t first_free; /* a slot's number plus one, or 0 */
};

/* Call it before the sandbox. */
void conn_table_init(struct conn_table *, const struct conn_table_ops *,
    void *owner);
/* Takes over a socket, as if it had just been accepted. */
void conn_table_admit(struct conn_table *, int fd, const struct address *,
    size_t listener);
/* Returns each connection in turn, then NULL. Start with *at 0. */
void *conn_table_each(const struct conn_table *, size_t *at);

/* Returns the connection with that ID, or NULL if it has closed. */
static inline void *
conn_table_find(const struct conn_table *t, conn_id_t conn_id)
{
	struct base_conn *c;

	if (CONN_ID_SLOT(conn_id) >= t->nslots)
		return NULL;
	c = t->slots[CONN_ID_SLOT(conn_id)].conn;
	return c != NULL && c->conn_id == conn_id ? c : NULL;
}

/* Waits for EV_READ, EV_WRITE, both, or with 0 for nothing. */
void base_conn_watch(struct base_conn *, short events);
/* Call this when the deadline may be earlier. A later one needs no call. */
void base_conn_retime(struct base_conn *);
/* Closes the socket, and frees the whole connection. */
void base_conn_free(struct base_conn *);

#endif
