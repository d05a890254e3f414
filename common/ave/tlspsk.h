/* An external PSK, in the form that OpenSSL's clients and servers take. */
#ifndef TLSPSK_H
#define TLSPSK_H

#include <openssl/ssl.h>

#include "common/util/hash.h"

/* Returns a session for a TLS PSK of that suite, or NULL. */
SSL_SESSION *tlspsk_session(SSL *, enum hash suite, const uint8_t *psk);

#endif
