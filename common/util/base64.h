/* Base64 with padding, for keys' texts and for etcd. */
#ifndef BASE64_H
#define BASE64_H

#include "common/util/buf.h"

#define BASE64_LEN(bytes) (((bytes) + 2) / 3 * 4)

/* Writes BASE64_LEN(len) characters, and no NUL. */
void base64_encode(char *to, const void *, size_t len);
/* Needs room for len / 4 * 3 bytes. Returns how many it wrote, or -1. */
ssize_t base64_decode(uint8_t *to, const char *, size_t len);
/* The same two, appending to a buffer. The second returns 0 or -1. */
void buf_encode_base64(struct buf *, const void *, size_t len);
int buf_decode_base64(struct buf *, const char *, size_t len);

#endif
