#include "avegated/authenticator/keyring.h"

/* The operator chose these names, so the hash needs no secret seed. */
static uint64_t
hash_of(const char *nqn, const char *peer)
{
	return index_hash(index_hash(0, nqn, strlen(nqn)), peer, strlen(peer));
}

int
keyring_add(struct keyring *ring, const struct gate_keys *keys)
{
	struct index *ix = keys->prefix ? &ring->prefixes : &ring->names;
	struct gate_keys *k;

	if (index_reserve(ix, 1) == -1 || (k = malloc(sizeof(*k))) == NULL)
		return -1;
	*k = *keys;
	index_add(ix, hash_of(k->nqn, k->peer), k);
	return 0;
}

static void
free_all(struct index *ix)
{
	struct gate_keys *k;

	for (size_t at = 0; (k = index_each(ix, &at)) != NULL;)
		freezero(k, sizeof(*k));
	index_free(ix);
}

void
keyring_free(struct keyring *ring)
{
	free_all(&ring->names);
	free_all(&ring->prefixes);
	explicit_bzero(ring, sizeof(*ring));
}

static const struct gate_keys *
by_name(const struct keyring *ring, const char *nqn, const char *peer)
{
	uint64_t hash = hash_of(nqn, peer);
	const struct gate_keys *k;

	for (size_t at = 0; (k = index_find(&ring->names, hash, &at)) != NULL;)
		if (strcmp(k->nqn, nqn) == 0 && strcmp(k->peer, peer) == 0)
			break;
	return k;
}

static const struct gate_keys *
by_prefix(const struct keyring *ring, const char *nqn)
{
	const struct gate_keys *k, *longest = NULL;

	for (size_t at = 0; (k = index_each(&ring->prefixes, &at)) != NULL;)
		if (strncmp(k->nqn, nqn, strlen(k->nqn)) == 0 &&
		    (longest == NULL || strlen(k->nqn) > strlen(longest->nqn)))
			longest = k;
	return longest;
}

const struct gate_keys *
keyring_login(const struct keyring *ring, const char *nqn)
{
	const struct gate_keys *k = by_name(ring, nqn, "");

	return k != NULL && k->psk.len > 0 ? k : by_prefix(ring, nqn);
}

const struct key *
keyring_secret(const struct keyring *ring, const char *nqn, const char *host)
{
	const struct gate_keys *k = by_name(ring, nqn, host);

	if (k == NULL && (k = by_name(ring, nqn, "")) == NULL)
		k = by_prefix(ring, nqn);
	return k != NULL && k->secret.len > 0 ? &k->secret : NULL;
}

const struct key *
keyring_target(const struct keyring *ring, const struct address *target)
{
	for (size_t i = 0; i < ring->ntargets; i++)
		if (address_equal(&ring->targets[i].target, target))
			return &ring->targets[i].secret;
	return NULL;
}

static bool
same_bytes(const struct key *a, const struct key *b)
{
	return a->len == b->len && secret_equal(a->bytes, b->bytes, a->len);
}

static int
check_all(const struct keyring *ring, const struct index *ix, struct error *err)
{
	const struct gate_keys *k, *login;

	for (size_t at = 0; (k = index_each(ix, &at)) != NULL;) {
		login = k->psk.len > 0 ? k : keyring_login(ring, k->nqn);
		if (login != NULL && same_bytes(&login->psk, &k->secret))
			return fail(err,
			    "the PSK of %s has the same bytes as its secret, "
			    "so its hosts could pose as the AVE",
			    k->nqn);
		for (size_t i = 0; i < ring->ntargets; i++)
			if (same_bytes(&ring->targets[i].secret, &k->secret) ||
			    same_bytes(&ring->targets[i].secret, &k->psk))
				return fail(err,
				    "the secret for the target %s is also a "
				    "key of %s; nobody else may know it",
				    ADDRESS_TEXT(&ring->targets[i].target),
				    k->nqn);
	}
	return 0;
}

int
keyring_check(const struct keyring *ring, struct error *err)
{
	return check_all(ring, &ring->names, err) == -1 ?
	    -1 :
	    check_all(ring, &ring->prefixes, err);
}

const struct gate_keys *
keyring_any_login(const struct keyring *ring)
{
	const struct gate_keys *k;

	for (size_t at = 0; (k = index_each(&ring->names, &at)) != NULL;)
		if (k->psk.len > 0)
			return k;
	return index_each(&ring->prefixes, &(size_t){ 0 });
}
