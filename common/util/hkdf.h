/* libcrypto's HKDF, by the fastest call that this libcrypto has. */
#ifndef HKDF_H
#define HKDF_H

#include <openssl/evp.h>

#include "common/util/buf.h"

/* Extracts with a zero salt if asked, and expands. True on success. */
bool hkdf(const EVP_MD *, bool extract, const struct buf *key,
    const struct buf *info, uint8_t *out, size_t len);

#endif
