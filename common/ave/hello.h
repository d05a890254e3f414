/* What a TLS ClientHello says about pre-shared keys. */
#ifndef HELLO_H
#define HELLO_H

#include "common/util/buf.h"

/* Identities examined in one ClientHello; the rest are ignored. */
#define HELLO_OFFERS_MAX 4

/* The pointers lead into the message. */
struct hello {
	bool tls13;
	unsigned int suites; /* a set of SUITE_BIT()s */
	size_t truncated;    /* how much of the message the binders cover */
	size_t noffers;
	struct offer {
		const uint8_t *identity, *binder;
		size_t identity_len, binder_len;
	} offers[HELLO_OFFERS_MAX];
};

/* Parses a whole handshake message, its header included. 0 or -1. */
int hello_parse(const uint8_t *, size_t, struct hello *);

#endif
