/*
 * A copy of each key that concatenation has made for one of this relay's
 * queues. The relay only keeps them, for a new authenticator.
 */
#include "avegated/relay/relay.h"

static struct generated_key *
find(const struct relay *r, uint64_t id)
{
	return index_find(&r->generated, id, &(size_t){ 0 });
}

/* Without memory, the key just has no copy. */
int
keys_on_new(void *arg, struct message *m)
{
	struct relay *r = arg;
	struct generated_key *k;

	if (m->body.left != sizeof(*k))
		return -1;
	if (index_reserve(&r->generated, 1) == -1 ||
	    (k = malloc(sizeof(*k))) == NULL)
		return 0;
	get_copy(&m->body, k, sizeof(*k));
	if (find(r, k->id) == NULL)
		index_add(&r->generated, k->id, k);
	else
		freezero(k, sizeof(*k));
	return 0;
}

int
keys_on_end(void *arg, struct message *m)
{
	struct relay *r = arg;
	struct generated_key *k = find(r, get_u64(&m->body));

	if (k != NULL) {
		index_remove(&r->generated, k->id, k);
		freezero(k, sizeof(*k));
	}
	return cursor_done(&m->body) ? 0 : -1;
}

void
keys_restore(struct relay *r)
{
	const struct generated_key *k;

	for (size_t at = 0; (k = index_each(&r->generated, &at)) != NULL;)
		chan_send(&r->authenticator, GATE_GENERATED, -1, k, sizeof(*k));
}
