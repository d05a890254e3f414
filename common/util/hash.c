#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>

#include "common/util/hash.h"
#include "common/util/hkdf.h"

#define LABEL_PREFIX "tls13 "

static const EVP_MD *
method(enum hash hash)
{
	switch (hash) {
	case HASH_SHA256:
		return EVP_sha256();
	case HASH_SHA384:
		return EVP_sha384();
	case HASH_SHA512:
		return EVP_sha512();
	default:
		return NULL;
	}
}

int
hash_digest(enum hash hash, const void *data, size_t len, uint8_t *out)
{
	const EVP_MD *md = method(hash);

	return md != NULL && EVP_Digest(data, len, out, NULL, md, NULL) ? 0 :
									  -1;
}

int
hash_hmac(enum hash hash, const void *key, size_t keylen, const void *data,
    size_t len, uint8_t *out)
{
	const EVP_MD *md = method(hash);

	if (md == NULL ||
	    HMAC(md, key, (int)keylen, data, len, out, NULL) == NULL)
		return -1;
	return 0;
}

static int
labelled(enum dialect dialect, enum hash hash, bool extract, const uint8_t *key,
    size_t keylen, const char *label, const void *context, size_t contextlen,
    uint8_t *out, size_t outlen)
{
	const EVP_MD *md = method(hash);
	size_t labellen = strlen(LABEL_PREFIX) + strlen(label);
	struct buf info = { 0 }, input = { 0 };
	bool ok;

	if (md == NULL || labellen > UINT8_MAX || contextlen > UINT8_MAX)
		return -1;
	buf_u8(&info, dialect == DIALECT_LIBNVME ? outlen : outlen >> 8);
	buf_u8(&info, dialect == DIALECT_LIBNVME ? outlen >> 8 : outlen);
	if (dialect == DIALECT_RFC8446)
		buf_u8(&info, labellen);
	buf_put(&info, LABEL_PREFIX, strlen(LABEL_PREFIX));
	buf_put(&info, label, strlen(label));
	if (dialect == DIALECT_RFC8446)
		buf_u8(&info, contextlen);
	buf_put(&info, context, contextlen);

	buf_put(&input, key, keylen);
	ok = !info.failed && !input.failed &&
	    hkdf(md, extract, &input, &info, out, outlen);
	buf_free(&input);
	buf_free(&info);
	return ok ? 0 : -1;
}

int
hash_derive(enum hash hash, const uint8_t *key, size_t keylen,
    const char *label, const void *context, size_t contextlen, uint8_t *out,
    size_t outlen)
{
	return labelled(DIALECT_RFC8446, hash, true, key, keylen, label,
	    context, contextlen, out, outlen);
}

int
hash_derive_as(enum dialect dialect, enum hash hash, const uint8_t *key,
    size_t keylen, const char *label, const void *context, size_t contextlen,
    uint8_t *out, size_t outlen)
{
	return labelled(dialect, hash, true, key, keylen, label, context,
	    contextlen, out, outlen);
}

int
hash_expand(enum hash hash, const uint8_t *key, const char *label, uint8_t *out)
{
	return labelled(DIALECT_RFC8446, hash, false, key, hash_len(hash),
	    label, NULL, 0, out, hash_len(hash));
}

bool
secret_equal(const void *a, const void *b, size_t len)
{
	const uint8_t *x = a, *y = b;
	int differs = 0;

	/* OpenSSL compares 16 bytes at once, but other lengths byte by byte. */
	for (size_t i = 0; i < len; i += 16)
		differs |= CRYPTO_memcmp(x + i, y + i, MINIMUM(len - i, 16));
	return differs == 0;
}
