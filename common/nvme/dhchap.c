#include <openssl/sha.h>

#include "common/nvme/dhchap.h"

#define KE_SUFFIX "NVMe-over-Fabrics"

/* libcrypto's plain hash functions below cannot fail. */

static void
save_states(struct dhchap_key *k, enum hash hash, const uint8_t *key,
    size_t len)
{
	static const uint8_t pads[] = { 0x36, 0x5c };
	uint8_t block[SHA512_CBLOCK];
	SHA256_CTX narrow;
	SHA512_CTX wide;

	for (size_t side = 0; side < 2; side++) {
		memset(block, pads[side], sizeof(block));
		for (size_t i = 0; i < len; i++)
			block[i] ^= key[i];
		if (hash == HASH_SHA256) {
			SHA256_Init(&narrow);
			SHA256_Update(&narrow, block, SHA256_CBLOCK);
			memcpy(k->sha256[side], narrow.h, sizeof(narrow.h));
			continue;
		}
		(hash == HASH_SHA384 ? SHA384_Init : SHA512_Init)(&wide);
		SHA512_Update(&wide, block, SHA512_CBLOCK);
		memcpy((hash == HASH_SHA384 ? k->sha384 : k->sha512)[side],
		    wide.h, sizeof(wide.h));
	}
	explicit_bzero(block, sizeof(block));
	explicit_bzero(&narrow, sizeof(narrow));
	explicit_bzero(&wide, sizeof(wide));
}

static void
hmac_narrow(const uint32_t (*states)[8], const uint8_t *data, size_t len,
    uint8_t *out)
{
	SHA256_CTX ctx;

	for (size_t side = 0; side < 2; side++) {
		SHA256_Init(&ctx);
		memcpy(ctx.h, states[side], sizeof(ctx.h));
		ctx.Nl = 8 * SHA256_CBLOCK;
		SHA256_Update(&ctx, data, len);
		SHA256_Final(out, &ctx);
		data = out;
		len = SHA256_DIGEST_LENGTH;
	}
	explicit_bzero(&ctx, sizeof(ctx));
}

static void
hmac_wide(enum hash hash, const uint64_t (*states)[8], const uint8_t *data,
    size_t len, uint8_t *out)
{
	SHA512_CTX ctx;

	for (size_t side = 0; side < 2; side++) {
		(hash == HASH_SHA384 ? SHA384_Init : SHA512_Init)(&ctx);
		memcpy(ctx.h, states[side], sizeof(ctx.h));
		ctx.Nl = UINT64_C(8) * SHA512_CBLOCK;
		SHA512_Update(&ctx, data, len);
		(hash == HASH_SHA384 ? SHA384_Final : SHA512_Final)(out, &ctx);
		data = out;
		len = hash_len(hash);
	}
	explicit_bzero(&ctx, sizeof(ctx));
}

static void
hmac(const struct dhchap_key *k, enum hash hash, const uint8_t *data,
    size_t len, uint8_t *out)
{
	if (hash == HASH_SHA256)
		hmac_narrow(k->sha256, data, len, out);
	else
		hmac_wide(hash, hash == HASH_SHA384 ? k->sha384 : k->sha512,
		    data, len, out);
}

void
dhchap_key_init(struct dhchap_key *k, const struct key *secret, const char *nqn)
{
	uint8_t ke[HASH_MAX], message[NQN_MAX + sizeof(KE_SUFFIX)], *end;
	size_t len = secret->len;

	memcpy(ke, secret->bytes, len);
	if (secret->hash != HASH_NONE) {
		end = put_bytes(message, nqn, strnlen(nqn, NQN_MAX));
		end = put_bytes(end, KE_SUFFIX, strlen(KE_SUFFIX));
		save_states(k, secret->hash, ke, len);
		hmac(k, secret->hash, message, (size_t)(end - message), ke);
		len = hash_len(secret->hash);
	}
	for (enum hash hash = HASH_SHA256; hash <= HASH_SHA512; hash++)
		save_states(k, hash, ke, len);
	explicit_bzero(ke, sizeof(ke));
}

void
dhchap_compose(struct dhchap_message *m, const struct request *r,
    const char *authenticator, size_t authenticator_len)
{
	uint8_t *p = put_bytes(m->bytes, r->challenge, r->hl);

	store_le(p, 4, r->sequence);
	store_le(p + 4, 2, r->transaction);
	p[6] = r->concatenation;
	if (r->role == 'H')
		p = put_bytes(p + 7, "HostHost", 8);
	else
		p = put_bytes(p + 7, "Controller", 10);
	p = put_bytes(p, r->responder, r->responder_len);
	*p++ = 0;
	p = put_bytes(p, authenticator, authenticator_len);
	m->len = (size_t)(p - m->bytes);
	m->hash = r->hash;
}

void
dhchap_sign(const struct dhchap_key *k, const struct dhchap_message *m,
    uint8_t *out)
{
	hmac(k, m->hash, m->bytes, m->len, out);
}

void
dhchap_response(const struct dhchap_key *k, const struct request *r,
    const char *authenticator, size_t authenticator_len, uint8_t *out)
{
	struct dhchap_message m;

	dhchap_compose(&m, r, authenticator, authenticator_len);
	dhchap_sign(k, &m, out);
}

int
dhchap_augment(enum hash hash, const uint8_t *shared, size_t sharedlen,
    const uint8_t *challenge, uint8_t *out)
{
	uint8_t key[HASH_MAX];
	size_t len = hash_len(hash);
	int result;

	if (len == 0)
		return -1;
	if (sharedlen == 0) {
		memmove(out, challenge, len);
		return 0;
	}
	if ((result = hash_digest(hash, shared, sharedlen, key)) == 0)
		result = hash_hmac(hash, key, len, challenge, len, out);
	explicit_bzero(key, sizeof(key));
	return result;
}
