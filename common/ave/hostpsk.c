#include "common/ave/hostpsk.h"

#define AT_TYPE_LETTER 5

static bool
take_name(char *to, const char *from, size_t len)
{
	struct error ignored;

	if (nqn_check(from, len, &ignored) == -1)
		return false;
	memcpy(to, from, len);
	return true;
}

int
host_identity_parse(const void *bytes, size_t len, struct host_identity *h)
{
	char text[IDENTITY_MAX];
	struct identity id;

	memset(h, 0, sizeof(*h));
	if (len <= AT_TYPE_LETTER || len > sizeof(text))
		return -1;
	memcpy(text, bytes, len);
	/* But for that letter, it is laid out as an entity's is for an AVE. */
	if ((h->generated = text[AT_TYPE_LETTER] == 'G'))
		text[AT_TYPE_LETTER] = 'R';
	if (identity_parse(text, len, "", &id) == -1 ||
	    (h->generated && id.version == 0) ||
	    !take_name(h->host, id.entity, id.entity_len) ||
	    !take_name(h->subsystem, id.ave, id.ave_len))
		return -1;
	if (id.version == 1)
		memcpy(h->digest, id.digest, id.digest_len);
	h->version = (uint8_t)id.version;
	h->suite = id.suite;
	return 0;
}

int
hostpsk_retained(const struct key *key, enum dialect dialect, const char *host,
    uint8_t *out)
{
	if (key->hash != HASH_NONE)
		return hash_derive_as(dialect, key->hash, key->bytes, key->len,
		    "HostNQN", host, strlen(host), out, key->len);
	memcpy(out, key->bytes, key->len);
	return 0;
}

int
hostpsk_generated(enum hash hash, const uint8_t *shared, size_t len,
    const uint8_t *c1, const uint8_t *c2, uint8_t *out)
{
	uint8_t key[HASH_MAX], both[2 * HASH_MAX];
	size_t hl = hash_len(hash);
	int result;

	memcpy(both, c1, hl);
	memcpy(both + hl, c2, hl);
	if ((result = hash_digest(hash, shared, len, key)) == 0)
		result = hash_hmac(hash, key, hl, both, 2 * hl, out);
	explicit_bzero(key, sizeof(key));
	return result;
}

int
hostpsk_tls(struct host_identity *h, enum dialect dialect, const uint8_t *psk,
    size_t len, uint8_t *out)
{
	char text[IDENTITY_MAX + 1];
	struct identity id;

	if (h->version > 1 ||
	    identity_format(text, h->version, h->suite, h->host, h->subsystem,
		psk, len) == -1 ||
	    identity_parse(text, strlen(text), h->subsystem, &id) == -1)
		return -1;
	strlcpy(h->digest, h->version == 1 ? id.digest : "", sizeof(h->digest));
	id.dialect = dialect;
	return psk_tls(&id, psk, len, out);
}

bool
hostpsk_binds(enum hash suite, const uint8_t *tls_psk,
    const uint8_t *transcript, const uint8_t *binder)
{
	uint8_t right[HASH_MAX];
	bool holds = psk_binder(suite, tls_psk, transcript, right) == 0 &&
	    secret_equal(right, binder, hash_len(suite));

	explicit_bzero(right, sizeof(right));
	return holds;
}
