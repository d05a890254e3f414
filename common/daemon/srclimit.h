/* Connections by source address, for fair eviction and round-robin work. */
#ifndef SRCLIMIT_H
#define SRCLIMIT_H

#include "common/util/address.h"
#include "common/util/clock.h"
#include "common/util/index.h"

#define SRCLIMIT_MAX 2048
#define SRCLIMIT_ADDRESS_MAX 1024
/* The time to finish a handshake, or a PDU once begun. */
#define PEER_DEADLINE (10 * SECOND)

struct srclimit_source;

/* Embedded in a connection. All zeros is in no srclimit. */
struct srclimit_entry {
	TAILQ_ENTRY(srclimit_entry) entry, wait_entry;
	struct srclimit_source *source;
	void *owner;
	bool proven, waiting;
};

struct srclimit {
	struct index sources;
	TAILQ_HEAD(, srclimit_source) waiting_sources;
	uint64_t seed;
	size_t count;
};

void srclimit_init(struct srclimit *);
/* 0 or -1. */
int srclimit_enter(struct srclimit *, struct srclimit_entry *,
    const struct address *, void *owner);
/* Does nothing to an entry that is in no srclimit. */
void srclimit_leave(struct srclimit_entry *);
/* The peer has shown a key: its address's other entries are evicted first. */
void srclimit_prove(struct srclimit_entry *);

/* How many entries there are from this one's address. */
size_t srclimit_count(const struct srclimit_entry *);
/* The owner that must go before another from that address enters, or NULL. */
void *srclimit_excess(const struct srclimit *, const struct address *);
/* The owner of the oldest entry from the busiest address, or NULL. */
void *srclimit_victim(const struct srclimit *);

/* Queues an entry for costly work, round-robin by address. */
void srclimit_wait(struct srclimit *, struct srclimit_entry *);
/* Dequeues the next entry and returns its owner, or NULL. */
void *srclimit_next(struct srclimit *);

#endif
