/*
 * transport.h for TLS 1.3 with an external PSK, on OpenSSL. It stores no keys:
 * the handshake stops in the ClientHello callback until the caller has had a
 * binder checked, and goes on with the one TLS PSK that the caller then gives.
 */
#include <openssl/err.h>
#include <openssl/ssl.h>

#include <errno.h>

#include "common/ave/tlsgroups.h"
#include "common/ave/tlspsk.h"
#include "common/tls/transport.h"
#include "common/tls/wire.h"

/* In one batch of records. Each is costly, and no honest peer sends more. */
#define KEY_UPDATES_MAX 16

enum stage {
	AWAITING_HELLO,
	CLAIMED,
	REFUSED,
	ADMITTED, /* the key exchange is still to come */
	ANSWERED
};

static BIO_METHOD *wire_method;

struct transport {
	struct wire wire;
	SSL *ssl;
	enum stage stage;
	int alert;
	enum io_failure failure;
	const char *detail;
	struct buf message; /* the first ClientHello, until it is answered */
	struct hello hello;
	const struct offer *chosen;
	SSL_SESSION *session;
	unsigned int key_updates; /* received, in this call */
	/* After pskserver_detach(), and during a call. */
	struct cursor *in;
	struct buf *out;
};

static void
on_message(int writing, int version, int type, const void *bytes, size_t len,
    SSL *ssl, void *arg)
{
	struct transport *t = SSL_get_app_data(ssl);
	int kind =
	    type == SSL3_RT_HANDSHAKE && len > 0 ? *(const uint8_t *)bytes : -1;

	if (!writing && kind == SSL3_MT_CLIENT_HELLO && t->message.len == 0 &&
	    t->stage == AWAITING_HELLO)
		buf_put(&t->message, bytes, len);
	else if (writing && kind == SSL3_MT_FINISHED)
		t->stage = ANSWERED;
	else if (!writing && kind == SSL3_MT_KEY_UPDATE)
		t->key_updates++;
}

static void
refuse(struct transport *t, int alert, enum io_failure failure,
    const char *detail)
{
	t->stage = REFUSED;
	t->alert = alert;
	t->failure = failure;
	t->detail = detail;
}

static void
examine(struct transport *t)
{
	if (hello_parse(t->message.data, t->message.len, &t->hello) == -1)
		refuse(t, SSL_AD_DECODE_ERROR, FAILED_TLS,
		    "malformed ClientHello");
	else if (!t->hello.tls13)
		refuse(t, SSL_AD_PROTOCOL_VERSION, FAILED_TLS,
		    "the client does not offer TLS 1.3");
	else if (t->hello.noffers == 0)
		refuse(t, SSL_AD_HANDSHAKE_FAILURE, FAILED_NO_PSK, "");
	else
		t->stage = CLAIMED;
}

/* Runs again after a HelloRetryRequest; OpenSSL checks that second binder. */
static int
on_hello(SSL *ssl, int *alert, void *arg)
{
	struct transport *t = SSL_get_app_data(ssl);

	if (t->stage == AWAITING_HELLO)
		examine(t);
	if (t->stage == CLAIMED)
		return SSL_CLIENT_HELLO_RETRY;
	if (t->stage == ADMITTED)
		return SSL_CLIENT_HELLO_SUCCESS;
	*alert = t->alert;
	return SSL_CLIENT_HELLO_ERROR;
}

static int
on_identity(SSL *ssl, const unsigned char *identity, size_t len,
    SSL_SESSION **session)
{
	struct transport *t = SSL_get_app_data(ssl);

	*session = NULL;
	if (t->stage == ADMITTED && len == t->chosen->identity_len &&
	    memcmp(identity, t->chosen->identity, len) == 0 &&
	    SSL_SESSION_up_ref(t->session))
		*session = t->session;
	return 1;
}

static int
bio_result(BIO *bio, ssize_t n, int direction)
{
	BIO_clear_retry_flags(bio);
	if (n == -1 && (errno == EAGAIN || errno == EINTR))
		BIO_set_flags(bio, direction | BIO_FLAGS_SHOULD_RETRY);
	return (int)n;
}

static int
bio_read(BIO *bio, char *to, int size)
{
	struct transport *t = BIO_get_data(bio);
	size_t n;

	if (t->in == NULL)
		return bio_result(bio, wire_read(&t->wire, to, (size_t)size),
		    BIO_FLAGS_READ);
	errno = t->key_updates > KEY_UPDATES_MAX ? EPROTO : EAGAIN;
	if ((n = MINIMUM((size_t)size, t->in->left)) == 0 || errno == EPROTO)
		return bio_result(bio, -1, BIO_FLAGS_READ);
	get_copy(t->in, to, n);
	return bio_result(bio, (ssize_t)n, BIO_FLAGS_READ);
}

static int
bio_write(BIO *bio, const char *from, int len)
{
	const struct transport *t = BIO_get_data(bio);

	if (t->out == NULL)
		return bio_result(bio, write(t->wire.fd, from, (size_t)len),
		    BIO_FLAGS_WRITE);
	buf_put(t->out, from, (size_t)len);
	return t->out->failed ? -1 : len;
}

static long
bio_control(BIO *bio, int command, long number, void *pointer)
{
	const struct transport *t = BIO_get_data(bio);

	return command == BIO_CTRL_FLUSH ||
	    (command == BIO_CTRL_EOF && t->wire.ended);
}

int
transport_init(void)
{
	if (tls_library_begin() == -1 ||
	    (wire_method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "wire")) ==
		NULL ||
	    !BIO_meth_set_read(wire_method, bio_read) ||
	    !BIO_meth_set_write(wire_method, bio_write) ||
	    !BIO_meth_set_ctrl(wire_method, bio_control))
		return -1;
	return 0;
}

/* A struct transport_server is an SSL_CTX, which counts its own references. */
struct transport_server *
pskserver_new(const char *suites, const char *groups, bool psk_only,
    struct error *err)
{
	SSL_CTX *ctx = SSL_CTX_new(TLS_server_method());

	/* The list for TLS 1.2 is unused, but is copied for each connection. */
	if (ctx == NULL ||
	    !SSL_CTX_set_min_proto_version(ctx, TLS1_3_VERSION) ||
	    !SSL_CTX_set_cipher_list(ctx, "ECDHE-ECDSA-AES128-GCM-SHA256") ||
	    !SSL_CTX_set_ciphersuites(ctx, suites) ||
	    tls_offer_groups(ctx, groups) == -1 ||
	    !SSL_CTX_set_num_tickets(ctx, 0) ||
	    !SSL_CTX_set_max_early_data(ctx, 0)) {
		fail(err, "OpenSSL cannot offer %s with %s", suites, groups);
		ERR_clear_error();
		SSL_CTX_free(ctx);
		return NULL;
	}
	SSL_CTX_set_options(ctx,
	    SSL_OP_NO_TICKET | SSL_OP_IGNORE_UNEXPECTED_EOF |
		(psk_only ? SSL_OP_ALLOW_NO_DHE_KEX : 0));
	SSL_CTX_set_session_cache_mode(ctx, SSL_SESS_CACHE_OFF);
	SSL_CTX_set_mode(ctx,
	    SSL_MODE_RELEASE_BUFFERS | SSL_MODE_ENABLE_PARTIAL_WRITE |
		SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
	SSL_CTX_set_read_ahead(ctx, 1);
	SSL_CTX_set_msg_callback(ctx, on_message);
	SSL_CTX_set_client_hello_cb(ctx, on_hello, NULL);
	SSL_CTX_set_psk_find_session_callback(ctx, on_identity);
	return (struct transport_server *)ctx;
}

static int
on_protocols(SSL *ssl, const unsigned char **chosen, unsigned char *chosen_len,
    const unsigned char *offers, unsigned int len, void *ours)
{
	size_t size = strlen(ours);

	for (size_t at = 0; at + size <= len; at += 1U + offers[at]) {
		if (memcmp(offers + at, ours, size) == 0) {
			*chosen = offers + at + 1;
			*chosen_len = offers[at];
			return SSL_TLSEXT_ERR_OK;
		}
	}
	return SSL_TLSEXT_ERR_NOACK;
}

void
pskserver_protocol(struct transport_server *server, char *protocol)
{
	SSL_CTX_set_alpn_select_cb((SSL_CTX *)server, on_protocols, protocol);
}

void
transport_release(struct transport_server *server)
{
	SSL_CTX_free((SSL_CTX *)server);
}

struct transport *
transport_new(struct transport_server *server, int fd)
{
	struct transport *t = calloc(1, sizeof(*t));
	BIO *bio;

	if (t == NULL || (t->ssl = SSL_new((SSL_CTX *)server)) == NULL ||
	    !SSL_set_app_data(t->ssl, t) ||
	    (bio = BIO_new(wire_method)) == NULL) {
		transport_free(t);
		ERR_clear_error();
		return NULL;
	}
	t->wire.fd = fd;
	BIO_set_data(bio, t);
	BIO_set_init(bio, 1);
	SSL_set_bio(t->ssl, bio, bio);
	SSL_set_accept_state(t->ssl);
	return t;
}

static void
forget_hello(struct transport *t)
{
	buf_free(&t->message);
	SSL_SESSION_free(t->session);
	t->session = NULL;
}

void
transport_free(struct transport *t)
{
	if (t == NULL)
		return;
	forget_hello(t);
	SSL_free(t->ssl);
	wire_free(&t->wire);
	free(t);
}

static enum io
outcome(struct transport *t, int result)
{
	const char *reason;

	switch (SSL_get_error(t->ssl, result)) {
	case SSL_ERROR_WANT_READ:
		return IO_WANT_READ;
	case SSL_ERROR_WANT_WRITE:
		return IO_WANT_WRITE;
	case SSL_ERROR_WANT_CLIENT_HELLO_CB:
		return IO_CLAIM;
	case SSL_ERROR_ZERO_RETURN:
		return IO_END;
	case SSL_ERROR_SSL:
		reason = ERR_reason_error_string(ERR_peek_error());
		if (t->stage != REFUSED)
			refuse(t, 0, FAILED_TLS, reason != NULL ? reason : "");
		break;
	default:
		refuse(t, 0, FAILED_HANGUP, "");
		break;
	}
	ERR_clear_error();
	return IO_FAILED;
}

enum io
transport_handshake(struct transport *t)
{
	int result;

	wire_begin_event(&t->wire, true);
	if ((result = SSL_do_handshake(t->ssl)) != 1)
		return outcome(t, result);
	/* With no certificate this cannot happen, but security rests on it. */
	if (t->stage != ANSWERED || !SSL_session_reused(t->ssl)) {
		refuse(t, 0, FAILED_TLS, "the handshake did not use the PSK");
		return IO_FAILED;
	}
	forget_hello(t);
	return IO_DONE;
}

bool
transport_costly(const struct transport *t)
{
	return t->stage == ADMITTED;
}

const struct hello *
pskserver_hello(const struct transport *t, const uint8_t **message)
{
	*message = t->message.data;
	return &t->hello;
}

int
pskserver_admit(struct transport *t, size_t offer, enum hash suite,
    const uint8_t *psk)
{
	if (t->stage != CLAIMED || offer >= t->hello.noffers ||
	    (suite != HASH_SHA256 && suite != HASH_SHA384))
		return -1;
	t->stage = ADMITTED;
	t->chosen = &t->hello.offers[offer];
	/* The identity names the suite, whichever the client listed first. */
	if ((t->session = tlspsk_session(t->ssl, suite, psk)) == NULL ||
	    !SSL_set_ciphersuites(t->ssl, suite_name(suite)))
		refuse(t, SSL_AD_INTERNAL_ERROR, FAILED_TLS, "out of memory");
	return 0;
}

void
pskserver_refuse(struct transport *t, int alert)
{
	refuse(t, alert, FAILED_TLS, "");
}

void
transport_describe(struct transport *t, struct buf *b)
{
	const char *group = NULL;
	EVP_PKEY *share = NULL;

	if (SSL_get_peer_tmp_key(t->ssl, &share))
		group = SSL_group_to_name(t->ssl,
		    (int)SSL_get_negotiated_group(t->ssl));
	EVP_PKEY_free(share);
	buf_str(b, SSL_get_cipher_name(t->ssl));
	buf_str(b, group != NULL ? group : "");
}

bool
transport_has_protocol(struct transport *t)
{
	const unsigned char *name;
	unsigned int len;

	SSL_get0_alpn_selected(t->ssl, &name, &len);
	return len > 0;
}

bool
transport_buffered(struct transport *t)
{
	return wire_buffered(&t->wire) || SSL_pending(t->ssl) > 0;
}

enum io
transport_read(struct transport *t, uint8_t *to, size_t size, struct reading *r)
{
	int result;

	wire_begin_event(&t->wire, false);
	result = SSL_read_ex(t->ssl, to, size, &r->len);
	r->more = transport_buffered(t);
	r->midway = wire_midway(&t->wire);
	r->alive = t->key_updates > 0;
	t->key_updates = 0;
	return result == 1 ? IO_DONE : outcome(t, result);
}

enum io
transport_write(struct transport *t, const uint8_t *from, size_t len,
    size_t *written)
{
	*written = 0;
	return SSL_write_ex(t->ssl, from, len, written) ? IO_DONE :
							  outcome(t, 0);
}

void
transport_goodbye(struct transport *t)
{
	if (SSL_shutdown(t->ssl) < 0)
		ERR_clear_error();
}

enum io_failure
transport_failure(struct transport *t, const char **detail)
{
	*detail = t->stage == REFUSED ? t->detail : "";
	return t->stage == REFUSED ? t->failure : FAILED_TLS;
}

int
pskserver_unread(struct transport *t, const uint8_t *bytes, size_t len)
{
	buf_put(&t->wire.ahead, bytes, len);
	return t->wire.ahead.failed ? -1 : 0;
}

void
pskserver_detach(struct transport *t, struct buf *rest)
{
	struct wire *w = &t->wire;

	if (wire_buffered(w))
		buf_put(rest, w->ahead.data + w->ahead_at,
		    w->ahead.len - w->ahead_at);
	wire_free(w);
	/* With read-ahead, OpenSSL would move each record within its buffer. */
	SSL_set_read_ahead(t->ssl, 0);
}

enum io
pskserver_decrypt(struct transport *t, struct cursor *in, struct buf *out,
    uint8_t *to, size_t size, size_t *len)
{
	enum io io = IO_DONE;
	size_t n;

	t->in = in;
	t->out = out;
	t->key_updates = 0;
	for (*len = 0; io == IO_DONE && *len < size;) {
		if (in->left == 0 && SSL_pending(t->ssl) == 0)
			io = IO_WANT_READ;
		else if (SSL_read_ex(t->ssl, to + *len, size - *len, &n))
			*len += n;
		else
			io = outcome(t, 0);
	}
	t->in = NULL;
	t->out = NULL;
	return io;
}

int
pskserver_encrypt(struct transport *t, const uint8_t *from, size_t len,
    struct buf *out)
{
	size_t n;

	t->out = out;
	for (; len > 0 && SSL_write_ex(t->ssl, from, len, &n); len -= n)
		from += n;
	t->out = NULL;
	if (len > 0)
		ERR_clear_error();
	return len == 0 ? 0 : -1;
}

void
pskserver_close(struct transport *t, struct buf *out)
{
	t->out = out;
	transport_goodbye(t);
	t->out = NULL;
}
