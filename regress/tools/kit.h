/* What the test programs share. Any failure ends the program. */
#ifndef KIT_H
#define KIT_H

#include <err.h>
#include <stdio.h>

#include <openssl/ssl.h>

#include "common/ave/delegation.h"
#include "common/ave/hostpsk.h"
#include "common/nvme/nqn.h"
#include "common/util/address.h"
#include "common/util/clock.h"

#define CHECK(condition)                                                      \
	do {                                                                  \
		if (!(condition))                                             \
			errx(1, "%s:%d: %s", __FILE__, __LINE__, #condition); \
	} while (0)

/* Begins an ATF test case. */
#define CASE(name)                 \
	ATF_TC_WITHOUT_HEAD(name); \
	ATF_TC_BODY(name, tc)

/* The PSK that a TLS client offers. It must outlive the handshake. */
struct credential {
	char identity[IDENTITY_MAX + 2];
	size_t len;
	enum hash suite;
	uint8_t psk[HASH_MAX];
	SSL_SESSION *session;
	int alert; /* the last TLS alert received */
};

size_t kit_number(const char *);
void kit_hex(struct buf *, const char *);
void kit_print_hex(const uint8_t *, size_t);
void kit_key(const char *path, struct key *);
/* Seeded, so that a failure can be repeated. */
uint64_t kit_random(uint64_t *state);
void kit_random_bytes(uint64_t *state, void *, size_t);

/* A blocking connection to PORT, which may be 127.x.y.z:PORT or ::1:PORT. */
int kit_dial(const char *);
/* The same from another loopback address, unless that is NULL. */
int kit_dial_from(const char *source, const char *);
/* A listener on a free loopback port. */
int kit_listen(uint16_t *port);
void kit_raise_limit(void);
/* Runs a shell command, which must succeed. */
void kit_run(const char *);

void kit_derive(struct credential *, const char *nqn, const char *ave,
    const struct key *, int version);
/* A host's, from a retained or a generated PSK. */
void kit_host_psk(struct credential *, struct host_identity, enum dialect,
    const uint8_t *psk, size_t len);
/* The same from the file of a configured PSK. */
void kit_configured(struct credential *, const char *host,
    const char *subsystem, const char *path, int version, enum dialect);
/* A TLS client on that socket or, with -1, on memory BIOs. */
SSL *kit_client(SSL_CTX *, struct credential *, int fd);
/* A server that takes one identity, or any with that key. */
SSL_CTX *kit_server(struct credential *);
/* Appends an Access-Request with that ID and a correct response. */
void kit_request(struct buf *, uint64_t id, const char *responder,
    const struct key *, const char *authenticator);
/* The same as a Delegated-Request, whose S2 is 2 and whose Ca2 is zeros. */
void kit_delegated(struct buf *, uint8_t flags, uint8_t role,
    const char *responder, const struct key *, const char *authenticator);
/* Reads exactly that much, by TLS unless the SSL is NULL. False at EOF. */
bool kit_read(SSL *, int fd, void *, size_t);

#endif
