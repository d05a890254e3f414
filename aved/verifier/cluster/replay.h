/* Doing what the items of an entry or a snapshot say. */
#ifndef REPLAY_H
#define REPLAY_H

#include "aved/verifier/cluster/items.h"

struct replay {
	struct job *job;
	const struct table *table; /* that the records are worked out against */
	/* Puts a record in place of old, or removes old if NULL. 0 or -1. */
	int (*change)(struct replay *, struct entity *old, struct record *);
	bool has_own_hash; /* a hash was that of the store's own position */
};

/* All but the records go into the job's transaction. 0 or -1. */
int replay(struct replay *, struct cursor);

#endif
