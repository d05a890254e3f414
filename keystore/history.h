/* A store's place in a cluster's history. All return 0 or -1. */
#ifndef HISTORY_H
#define HISTORY_H

#include "keystore/envelope.h"
#include "keystore/store.h"

#define STORE_ID_LEN 8
/* The most hashes, revoked tags and audit lines (each) in a snapshot. */
#define PAST_MAX 100000

struct lineage {
	struct position at;
	uint64_t rekeyed; /* first generation under at.key, or 0 */
	uint8_t store[STORE_ID_LEN];
};

/* True if the store has another hash for that position's generation. */
bool store_contradicts(struct store *, const struct position *);
/* The store's position and ID, as of the last commit. */
const struct lineage *store_lineage(const struct store *);

/*
 * These need a transaction. Without store_move(), a transaction gets a random
 * hash, and so forks the store's history from the cluster's.
 */
int store_move(struct store *, const struct position *, struct error *);
int store_put_hash(struct store *, uint64_t generation, const uint8_t *hash,
    struct error *);
int store_put_revoked(struct store *, const uint8_t *tag, struct error *);
/* Clears hashes, audit trail and revocation order, to load a snapshot's. */
int store_forget_past(struct store *, struct error *);

/*
 * These call back, oldest first, with the newest PAST_MAX of the generations'
 * hashes, of the revoked keys' tags, and of the audit trail's lines.
 */
typedef void past_sink(void *, uint64_t generation, const uint8_t *);
int store_hashes(struct store *, past_sink *, void *, struct error *);
int store_revocations(struct store *, past_sink *, void *, struct error *);
int store_recent_trail(struct store *, void (*)(void *, const struct audit *),
    void *, struct error *);

/* The saved list of other nodes. Saving it is a transaction of its own. */
int store_roster(struct store *, struct buf *, struct error *);
int store_note_roster(struct store *, const struct buf *, struct error *);

#endif
