#include <openssl/kdf.h>

#include "common/util/hkdf.h"

#if WITH_PSK

/* EVP_KDF takes half the time of EVP_PKEY, which only wraps it. */
bool
hkdf(const EVP_MD *md, bool extract, const struct buf *key,
    const struct buf *info, uint8_t *out, size_t len)
{
	int mode = extract ? EVP_KDF_HKDF_MODE_EXTRACT_AND_EXPAND :
			     EVP_KDF_HKDF_MODE_EXPAND_ONLY;
	char name[16];
	const OSSL_PARAM params[] = {
		OSSL_PARAM_int("mode", &mode),
		OSSL_PARAM_utf8_string("digest", name,
		    strlcpy(name, EVP_MD_get0_name(md), sizeof(name))),
		OSSL_PARAM_octet_string("key", key->data, key->len),
		OSSL_PARAM_octet_string("info", info->data, info->len),
		OSSL_PARAM_END,
	};
	EVP_KDF *kdf = EVP_KDF_fetch(NULL, "HKDF", NULL);
	EVP_KDF_CTX *ctx = EVP_KDF_CTX_new(kdf);
	bool ok = ctx != NULL && EVP_KDF_derive(ctx, out, len, params) > 0;

	EVP_KDF_CTX_free(ctx);
	EVP_KDF_free(kdf);
	return ok;
}

#else

/* LibreSSL's macros cast the digest's const away. */
#pragma GCC diagnostic ignored "-Wcast-qual"

bool
hkdf(const EVP_MD *md, bool extract, const struct buf *key,
    const struct buf *info, uint8_t *out, size_t len)
{
	int mode = extract ? EVP_PKEY_HKDEF_MODE_EXTRACT_AND_EXPAND :
			     EVP_PKEY_HKDEF_MODE_EXPAND_ONLY;
	EVP_PKEY_CTX *ctx = EVP_PKEY_CTX_new_id(EVP_PKEY_HKDF, NULL);
	bool ok = ctx != NULL && EVP_PKEY_derive_init(ctx) > 0 &&
	    EVP_PKEY_CTX_hkdf_mode(ctx, mode) > 0 &&
	    EVP_PKEY_CTX_set_hkdf_md(ctx, md) > 0 &&
	    EVP_PKEY_CTX_set1_hkdf_key(ctx, key->data, (int)key->len) > 0 &&
	    EVP_PKEY_CTX_add1_hkdf_info(ctx, info->data, (int)info->len) > 0 &&
	    EVP_PKEY_derive(ctx, out, &len) > 0;

	EVP_PKEY_CTX_free(ctx);
	return ok;
}

#endif
