/* Base64 for etcd's keys and values. The replicator links no libcrypto. */
#ifndef BASE64_H
#define BASE64_H

#include "common/util/buf.h"

/* Both append. Decoding takes only padded text, and returns 0 or -1. */
void base64_encode(struct buf *, const void *, size_t);
int base64_decode(struct buf *, const char *, size_t);

#endif
