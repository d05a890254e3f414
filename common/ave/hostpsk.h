/* The keys and identities of TLS between a host and a subsystem. */
#ifndef HOSTPSK_H
#define HOSTPSK_H

#include "common/ave/psk.h"
#include "common/nvme/nqn.h"

#define DIGEST_TEXT_MAX 64

/* What an identity says. It has no pointers. */
struct host_identity {
	char host[NQN_SIZE], subsystem[NQN_SIZE];
	char digest[DIGEST_TEXT_MAX + 1]; /* empty in version 0 */
	uint8_t version, suite;
	bool generated; /* by concatenation, and not retained */
};

/* Parses an identity, whose subsystem can have no space in its name. 0 or -1.
 */
int host_identity_parse(const void *, size_t, struct host_identity *);
/* Derives a host's retained PSK, as long as its configured one. 0 or -1. */
int hostpsk_retained(const struct key *, enum dialect, const char *host,
    uint8_t *out);
/* Derives concatenation's PSK from g^xy mod p and the plain challenges. */
int hostpsk_generated(enum hash, const uint8_t *shared, size_t len,
    const uint8_t *c1, const uint8_t *c2, uint8_t *out);
/* Derives the TLS PSK from either, and fills in the identity's digest. */
int hostpsk_tls(struct host_identity *, enum dialect, const uint8_t *psk,
    size_t len, uint8_t *out);
/* True if a ClientHello, by its truncated hash, has that TLS PSK's binder. */
bool hostpsk_binds(enum hash, const uint8_t *tls_psk, const uint8_t *transcript,
    const uint8_t *binder);

#endif
