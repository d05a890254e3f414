/* The PSK transport: glue between aved's messages and tls/pskserver.c. */
#include <openssl/ssl.h>

#include "aved/frontend/frontend.h"
#include "common/ave/psk.h"

struct transport_server *
transport_configure(const struct settings *s, const struct buf *files,
    struct error *err)
{
	static char protocol[] = DELEGATION_ALPN;
	struct transport_server *server =
	    pskserver_new(s->suites, s->groups, s->psk_only, err);

	if (server != NULL)
		pskserver_protocol(server, protocol);
	return server;
}

uint32_t
transport_claim(struct transport *t, struct buf *b)
{
	const uint8_t *message;
	const struct hello *h = pskserver_hello(t, &message);
	uint8_t *hash;

	buf_u8(b, h->suites);
	for (enum hash suite = HASH_SHA256; suite <= HASH_SHA384; suite++)
		if ((hash = buf_zeros(b, hash_len(suite))) == NULL ||
		    hash_digest(suite, message, h->truncated, hash) == -1)
			b->failed = true;
	for (const struct offer *o = h->offers; o < h->offers + h->noffers;
	     o++) {
		/* Cut a long identity, but leave it too long to be accepted. */
		size_t len = MINIMUM(o->identity_len, IDENTITY_MAX + 2);

		buf_u16(b, len);
		buf_put(b, o->identity, len);
		buf_u8(b, o->binder_len);
		buf_put(b, o->binder, o->binder_len);
	}
	return MSG_HELLO;
}

int
transport_admit(struct transport *t, struct cursor *c)
{
	size_t number = get_u8(c);
	enum hash suite = get_u8(c);
	const uint8_t *psk = get_bytes(c, hash_len(suite));

	return cursor_done(c) ? pskserver_admit(t, number, suite, psk) : -1;
}

void
transport_deny(struct transport *t, enum denial denial)
{
	int alert = SSL_AD_DECRYPT_ERROR;

	if (denial == DENY_SUITE)
		alert = SSL_AD_HANDSHAKE_FAILURE;
	else if (denial == DENY_FULL)
		alert = SSL_AD_INTERNAL_ERROR;
	pskserver_refuse(t, alert);
}
