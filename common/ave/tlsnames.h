/* The TLS suites and groups that NVMe/TCP allows, by name. */
#ifndef TLSNAMES_H
#define TLSNAMES_H

#include "common/util/error.h"
#include "common/util/hash.h"

/* A suite goes by its hash: HASH_SHA256 or HASH_SHA384. */
#define SUITE_BIT(hash) (1U << (hash))
#define SUITE_CODE(hash) (0x1300U + (hash))

#define TLS_LIST_SIZE 64
#define TLS_ALL_SUITES "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384"
#define TLS_ALL_GROUPS "X25519:P-256:P-384:ffdhe3072"

const char *suite_name(enum hash);
/* The SUITE_BIT()s of a list that tls_suite_list() wrote. */
unsigned int suite_set(const char *list);
/* Our spelling of a group's name, or NULL. */
const char *group_name(const char *);

/* Check a list and write it in our spelling into TLS_LIST_SIZE. 0 or -1. */
int tls_suite_list(const char *, char *to, struct error *);
int tls_group_list(const char *, char *to, struct error *);

#endif
