/* Connections that have not finished their handshake, counted by address. */
#ifndef LOBBY_H
#define LOBBY_H

#include "common/util/address.h"
#include "common/util/clock.h"
#include "common/util/index.h"

#define LOBBY_MAX 2048
#define LOBBY_ADDRESS_MAX 1024
/* The time to finish a handshake, or a PDU once begun. */
#define PEER_DEADLINE (10 * SECOND)

struct origin;

/* Part of a connection. All zeros is outside the lobby. */
struct guest {
	TAILQ_ENTRY(guest) entry, turn;
	struct origin *origin;
	void *owner;
	bool proven, waiting;
};

struct lobby {
	struct index origins;
	TAILQ_HEAD(, origin) turns;
	uint64_t seed;
	size_t count;
};

void lobby_init(struct lobby *);
/* 0 or -1. */
int lobby_enter(struct lobby *, struct guest *, const struct address *,
    void *owner);
/* Does nothing to a guest that is outside. */
void lobby_leave(struct guest *);
/* The guest has shown a key; those from its address that have not go first. */
void lobby_prove(struct guest *);

/* How many guests there are from this one's address. */
size_t lobby_count(const struct guest *);
/* The owner that must go before another from that address enters, or NULL. */
void *lobby_excess(const struct lobby *, const struct address *);
/* The owner of the oldest guest from the busiest address, or NULL. */
void *lobby_victim(const struct lobby *);

/* Queues a guest for costly work. Addresses take turns. */
void lobby_wait(struct lobby *, struct guest *);
/* Takes the owner whose turn it is off that queue, or returns NULL. */
void *lobby_next(struct lobby *);

#endif
