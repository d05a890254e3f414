#include "avegated/authenticator/generated.h"
#include "common/util/clock.h"

/* For one host and subsystem, so that a host pushes out only its own keys. */
#define PAIR_MAX 64

static uint64_t
hash_of(const struct generated_keys *set, const struct host_identity *id)
{
	return index_hash(index_hash(set->seed, id->host, strlen(id->host)),
	    id->subsystem, strlen(id->subsystem));
}

struct generated *
generated_by_id(const struct generated_keys *set, uint64_t id)
{
	return index_find(&set->by_id, id, &(size_t){ 0 });
}

struct generated *
generated_find(const struct generated_keys *set, const struct host_identity *id)
{
	uint64_t hash = hash_of(set, id);
	struct generated *g;

	for (size_t at = 0;
	     (g = index_find(&set->by_names, hash, &at)) != NULL;)
		if (g->key.identity.suite == id->suite &&
		    strcmp(g->key.identity.digest, id->digest) == 0 &&
		    strcmp(g->key.identity.host, id->host) == 0 &&
		    strcmp(g->key.identity.subsystem, id->subsystem) == 0)
			break;
	return g;
}

void
generated_touch(struct generated_keys *set, struct generated *g)
{
	if (g == NULL)
		return;
	g->used = clock_now();
	TAILQ_REMOVE(&set->all, g, entry);
	TAILQ_INSERT_TAIL(&set->all, g, entry);
}

void
generated_end(struct generated_keys *set, struct generated *g)
{
	uint8_t id[8];

	if (g == NULL)
		return;
	store_le(id, sizeof(id), g->key.id);
	chan_send(g->keeper, GATE_GENERATED_END, -1, id, sizeof(id));
	TAILQ_REMOVE(&set->all, g, entry);
	index_remove(&set->by_id, g->key.id, g);
	index_remove(&set->by_names, hash_of(set, &g->key.identity), g);
	freezero(g, sizeof(*g));
}

static void
make_room(struct generated_keys *set, uint64_t hash)
{
	struct generated *g, *oldest = NULL;
	size_t count = 0;

	for (size_t at = 0; (g = index_find(&set->by_names, hash, &at)) != NULL;
	     count++)
		if (oldest == NULL || g->used < oldest->used)
			oldest = g;
	if (count >= PAIR_MAX)
		generated_end(set, oldest);
	else if (set->by_id.count >= GENERATED_KEYS_MAX)
		generated_end(set, TAILQ_FIRST(&set->all));
}

struct generated *
generated_add(struct generated_keys *set, const struct generated_key *key,
    struct chan *keeper)
{
	uint64_t hash = hash_of(set, &key->identity);
	struct generated *g = generated_by_id(set, key->id);

	if (g != NULL)
		return g;
	make_room(set, hash);
	if (index_reserve(&set->by_id, 1) == -1 ||
	    index_reserve(&set->by_names, 1) == -1 ||
	    (g = calloc(1, sizeof(*g))) == NULL)
		return NULL;
	g->key = *key;
	g->keeper = keeper;
	g->used = clock_now();
	TAILQ_INSERT_TAIL(&set->all, g, entry);
	index_add(&set->by_id, key->id, g);
	index_add(&set->by_names, hash, g);
	return g;
}

void
generated_end_host(struct generated_keys *set, const char *nqn)
{
	struct generated *g, *next;

	TAILQ_FOREACH_SAFE(g, &set->all, entry, next)
		if (strcmp(g->key.identity.host, nqn) == 0)
			generated_end(set, g);
}

void
generated_expire(struct generated_keys *set, int64_t before)
{
	struct generated *g, *next;

	TAILQ_FOREACH_SAFE(g, &set->all, entry, next)
		if (g->used < before)
			generated_end(set, g);
}

void
generated_send(const struct generated_keys *set, struct chan *keeper)
{
	const struct generated *g;

	TAILQ_FOREACH(g, &set->all, entry)
		if (g->keeper == keeper)
			chan_send(keeper, GATE_GENERATED, -1, &g->key,
			    sizeof(g->key));
}

void
generated_init(struct generated_keys *set)
{
	TAILQ_INIT(&set->all);
	arc4random_buf(&set->seed, sizeof(set->seed));
}
