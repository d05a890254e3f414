/* Setting libssl up, and choosing its key exchange groups. */
#ifndef TLSGROUPS_H
#define TLSGROUPS_H

#include <openssl/ssl.h>

#include "common/ave/tlsnames.h"

/* crypto_begin(), and what libssl would load on first use. 0 or -1. */
int tls_library_begin(void);

/*
 * Offers a list that tls_group_list() wrote. Of TLS_ALL_GROUPS, those that the
 * library lacks are left out, as X25519 is under a FIPS provider. 0 or -1.
 */
int tls_offer_groups(SSL_CTX *, const char *list);

#endif
