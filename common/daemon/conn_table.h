/*
 * The connections of a child that faces the network: it accepts them, finds
 * them by ticket, times them, and evicts unfinished ones when there are too
 * many.
 */
#ifndef DOOR_H
#define DOOR_H

#include "common/daemon/acceptor.h"
#include "common/daemon/srclimit.h"

/* A door numbers its connections from 0 to below this. */
#define SLOTS_MAX (1U << 20)
#define NEVER INT64_MAX

/* Names a connection: its slot, and above that the slot's generation. */
typedef uint64_t ticket_t;
#define TICKET_SLOT(t) ((uint32_t)(t))

/* The first member of a role's connection, which is what the callbacks get. */
struct visitor {
	struct door *door;
	ticket_t ticket;
	int fd;
	struct address from;
	size_t listener;    /* its number, until the next reload */
	struct guest guest; /* in the lobby, until the role lets it leave */
	struct watch watch;
	struct event timer;
	int64_t armed; /* when that fires */
};

enum eviction {
	EVICT_LATE,
	EVICT_CROWDED,
	EVICT_NO_ROOM, /* out of descriptors or memory */
	EVICTIONS
};

/* The values of the metrics' label. */
extern const char *const eviction_names[EVICTIONS];

struct door_ops {
	size_t size;	 /* of a connection, which starts as zeros */
	int descriptors; /* that one needs */
	void (*arrive)(void *);
	void (*event)(void *, short what);
	/* When it is to be evicted as late, or NEVER. */
	int64_t (*limit)(const void *);
	/*
	 * Must end with visitor_free(), but for a late one that is given a new
	 * limit. It may come in place of arrive.
	 */
	void (*evict)(void *, enum eviction);
};

struct door {
	const struct door_ops *ops;
	void *owner;
	struct acceptor acceptor;
	struct lobby lobby;
	struct slot {
		struct visitor *visitor;
		uint32_t generation, next_free;
	} * slots;
	size_t nslots, slots_cap, count;
	uint32_t first_free; /* a slot's number plus one, or 0 */
};

/* Call it before the sandbox. */
void door_init(struct door *, const struct door_ops *, void *owner);
/* Takes over a socket, as if it had just been accepted. */
void door_admit(struct door *, int fd, const struct address *, size_t listener);
/* Returns each connection in turn, then NULL. Start with *at 0. */
void *door_each(const struct door *, size_t *at);

/* Returns the connection with that ticket, if it is still there. */
static inline void *
door_find(const struct door *d, ticket_t ticket)
{
	struct visitor *v;

	if (TICKET_SLOT(ticket) >= d->nslots)
		return NULL;
	v = d->slots[TICKET_SLOT(ticket)].visitor;
	return v != NULL && v->ticket == ticket ? v : NULL;
}

/* Waits for EV_READ, EV_WRITE, both, or with 0 for nothing. */
void visitor_watch(struct visitor *, short events);
/* Call it when the limit may have come closer. A later one needs no call. */
void visitor_retime(struct visitor *);
/* Closes the socket, and frees the whole connection. */
void visitor_free(struct visitor *);

#endif
