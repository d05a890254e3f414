/* NVMe Qualified Names. They are compared byte for byte. */
#ifndef NQN_H
#define NQN_H

#include "common/util/error.h"

#define NQN_MAX 223
#define NQN_SIZE (NQN_MAX + 1)
#define NQN_DISCOVERY "nqn.2014-08.org.nvmexpress.discovery"

/* Refuses what cannot be a name: empty, long, not UTF-8, control characters. */
int nqn_check(const char *, size_t len, struct error *);
/* Says what is unusual about a name that passes nqn_check(), or NULL. */
const char *nqn_oddity(const char *);

/* A name in quotes, safe to log whatever its bytes, for the enclosing block. */
#define NQN_QUOTED_SIZE (4 * 255 + 8)
#define NQN_QUOTE(s, len) nqn_quote((char[NQN_QUOTED_SIZE]){ 0 }, s, len)
const char *nqn_quote(char *to, const char *, size_t len);

#endif
