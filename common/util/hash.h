/* The three hashes of DH-HMAC-CHAP, and what libcrypto builds on them. */
#ifndef HASH_H
#define HASH_H

#include "common/compat/compat.h"

/* The values are the HashID on the wire, and the xx of key text. */
enum hash {
	HASH_NONE,
	HASH_SHA256,
	HASH_SHA384,
	HASH_SHA512
};

#define HASH_MAX 64

/* The output length, or 0 if id names no hash. */
static inline size_t
hash_len(unsigned int id)
{
	return id >= HASH_SHA256 && id <= HASH_SHA512 ? 16 + 16 * (size_t)id :
							0;
}

/* These write hash_len() bytes, and return 0 or -1. */
int hash_digest(enum hash, const void *, size_t, uint8_t *out);
int hash_hmac(enum hash, const void *key, size_t keylen, const void *, size_t,
    uint8_t *out);

/* HKDF-Extract with a zero salt, then RFC 8446's HKDF-Expand-Label. 0 or -1. */
int hash_derive(enum hash, const uint8_t *key, size_t keylen, const char *label,
    const void *context, size_t contextlen, uint8_t *out, size_t outlen);
/* How HKDF's info is laid out. The values are in a PDU of delegation. */
enum dialect {
	DIALECT_RFC8446,
	DIALECT_LIBNVME, /* up to 1.15: little-endian, and no length bytes */
	DIALECT_LINUX	 /* 6.15 to 6.17: no length bytes */
};
/* hash_derive(), in any dialect. */
int hash_derive_as(enum dialect, enum hash, const uint8_t *key, size_t keylen,
    const char *label, const void *context, size_t contextlen, uint8_t *out,
    size_t outlen);
/* HKDF-Expand-Label alone, with no context, to hash_len() bytes. 0 or -1. */
int hash_expand(enum hash, const uint8_t *key, const char *label, uint8_t *out);

/* Compares in constant time. */
bool secret_equal(const void *, const void *, size_t);

#endif
