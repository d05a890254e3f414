/*
 * The keys that concatenation has made. Linux retries with the same key until
 * it gives a controller up, so a key is kept while it is in use and for ten
 * minutes more. The relay that carried its transaction has a copy.
 */
#ifndef GENERATED_H
#define GENERATED_H

#include "avegated/protocol.h"
#include "common/daemon/chan.h"

struct generated {
	TAILQ_ENTRY(generated) entry;
	struct generated_key key;
	struct chan *keeper; /* to the relay that has the copy */
	int64_t used;
};

struct generated_keys {
	TAILQ_HEAD(, generated) all; /* longest unused first */
	struct index by_id, by_names;
	uint64_t seed;
};

void generated_init(struct generated_keys *);
/* Adds a key unless it is known, and makes room. Returns it, or NULL. */
struct generated *generated_add(struct generated_keys *,
    const struct generated_key *, struct chan *keeper);
/* These two return NULL if there is no such key. */
struct generated *generated_by_id(const struct generated_keys *, uint64_t);
struct generated *generated_find(const struct generated_keys *,
    const struct host_identity *);
/* These two do nothing with NULL. */
void generated_touch(struct generated_keys *, struct generated *);
void generated_end(struct generated_keys *, struct generated *);
void generated_end_host(struct generated_keys *, const char *nqn);
/* Ends the keys that were last used before that time. */
void generated_expire(struct generated_keys *, int64_t);
/* Gives a new relay the copies that its predecessor kept. */
void generated_send(const struct generated_keys *, struct chan *keeper);

#endif
