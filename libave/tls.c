/* TLS, in the calls that OpenSSL's and LibreSSL's libssl share. */
#include <errno.h>
#include <poll.h>

#include <openssl/err.h>
#include <openssl/x509v3.h>

#include "common/ave/tlsgroups.h"
#include "libave/client.h"

static int
socket_result(BIO *bio, ssize_t n, int direction)
{
	struct ave *a = BIO_get_data(bio);

	BIO_clear_retry_flags(bio);
	if (n == -1 && (errno == EAGAIN || errno == EINTR))
		BIO_set_flags(bio, direction | BIO_FLAGS_SHOULD_RETRY);
	else if (n <= 0)
		a->socket_error = n == 0 ? ECONNRESET : errno;
	return (int)n;
}

/* libssl's own socket code would raise SIGPIPE in the caller's process. */
static int
socket_write(BIO *bio, const char *bytes, int len)
{
	const struct ave *a = BIO_get_data(bio);
	ssize_t n =
	    send(a->fd, bytes, (size_t)len, MSG_NOSIGNAL | MSG_DONTWAIT);

	/* The server may have said why it hung up: the next read decides. */
	if (n == -1 && (errno == EPIPE || errno == ECONNRESET))
		n = len;
	return socket_result(bio, n, BIO_FLAGS_WRITE);
}

static int
socket_read(BIO *bio, char *bytes, int len)
{
	const struct ave *a = BIO_get_data(bio);

	return socket_result(bio, recv(a->fd, bytes, (size_t)len, MSG_DONTWAIT),
	    BIO_FLAGS_READ);
}

static long
socket_control(BIO *bio, int command, long number, void *pointer)
{
	return command == BIO_CTRL_FLUSH;
}

/* Records alerts. LibreSSL's info callback misses those of TLS 1.3. */
static void
on_message(int writing, int version, int type, const void *bytes, size_t len,
    SSL *ssl, void *arg)
{
	struct ave *a = SSL_get_app_data(ssl);

	if (!writing && type == SSL3_RT_ALERT && len == 2)
		a->alert = ((const uint8_t *)bytes)[1];
}

static const char *
library_error(void)
{
	const char *text = ERR_reason_error_string(ERR_peek_error());

	ERR_clear_error();
	return text != NULL ? text : "cannot be read or used";
}

int
tls_setup(struct ave *a)
{
	if ((a->ctx = SSL_CTX_new(TLS_client_method())) == NULL ||
	    (a->method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "libave")) ==
		NULL ||
	    !BIO_meth_set_write(a->method, socket_write) ||
	    !BIO_meth_set_read(a->method, socket_read) ||
	    !BIO_meth_set_ctrl(a->method, socket_control) ||
	    !SSL_CTX_set_min_proto_version(a->ctx, TLS1_3_VERSION) ||
	    (tls_require_openssl(a) == AVE_OK &&
		tls_offer_groups(a->ctx, TLS_ALL_GROUPS) == -1))
		return failure(a, AVE_ERR_TLS, "%s", library_error());
	/* With a PSK no CA is trusted, so any certificate is refused. */
	SSL_CTX_set_verify(a->ctx, SSL_VERIFY_PEER, NULL);
	SSL_CTX_set_session_cache_mode(a->ctx, SSL_SESS_CACHE_OFF);
	SSL_CTX_clear_mode(a->ctx, SSL_MODE_AUTO_RETRY);
	SSL_CTX_set_mode(a->ctx,
	    SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_RELEASE_BUFFERS |
		SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
	SSL_CTX_set_read_ahead(a->ctx, tls_require_openssl(a) == AVE_OK);
	SSL_CTX_set_msg_callback(a->ctx, on_message);
	return AVE_OK;
}

int
ave_set_certificate(struct ave *a, const char *certificate, const char *key,
    const char *ca, const char *server_name)
{
	const char *bad = NULL;

	if (certificate == NULL || key == NULL || ca == NULL ||
	    a->key.len > 0 ||
	    strlcpy(a->server_name, server_name != NULL ? server_name : "",
		sizeof(a->server_name)) >= sizeof(a->server_name))
		return failure(a, AVE_ERR_ARGUMENT,
		    "it takes three files, a short name, and no PSK beside "
		    "them");
	ERR_clear_error();
	/* An empty passphrase, so that libssl never prompts for one. */
	SSL_CTX_set_default_passwd_cb_userdata(a->ctx,
	    a->server_name + strlen(a->server_name));
	if (SSL_CTX_use_certificate_chain_file(a->ctx, certificate) != 1)
		bad = certificate;
	else if (SSL_CTX_use_PrivateKey_file(a->ctx, key, SSL_FILETYPE_PEM) !=
		1 ||
	    SSL_CTX_check_private_key(a->ctx) != 1)
		bad = key;
	else if (SSL_CTX_load_verify_locations(a->ctx, ca, NULL) != 1)
		bad = ca;
	if (bad != NULL)
		return failure(a, AVE_ERR_ARGUMENT, "%s: %s", bad,
		    library_error());
	a->certificate = true;
	link_outdate(a, true);
	return AVE_OK;
}

/* The CA signs clients too, so the server must also have the right name. */
static int
expect_name(struct ave *a, const struct server *s)
{
	X509_VERIFY_PARAM *param = SSL_get0_param(a->ssl);
	struct address plain = s->address;

	plain.scope = 0;
	if (!SSL_set_ciphersuites(a->ssl, a->suites) ||
	    !(a->server_name[0] != '\0' ?
		    X509_VERIFY_PARAM_set1_host(param, a->server_name, 0) :
		    X509_VERIFY_PARAM_set1_ip_asc(param, ADDRESS_HOST(&plain))))
		return failure(a, AVE_ERR_TLS, "%s", library_error());
	return AVE_OK;
}

int
tls_begin(struct ave *a)
{
	const struct server *s = &a->servers[a->current];
	const char *second = strchr(a->suites, ':');
	const char *name =
	    second != NULL && s->other_suite ? second + 1 : a->suites;
	const char *sha256 = suite_name(HASH_SHA256);
	BIO *bio;

	if ((a->ssl = SSL_new(a->ctx)) == NULL ||
	    !SSL_set_app_data(a->ssl, a) || (bio = BIO_new(a->method)) == NULL)
		return failure(a, AVE_ERR_MEMORY, "%s", library_error());
	BIO_set_data(bio, a);
	BIO_set_init(bio, 1);
	SSL_set_bio(a->ssl, bio, bio);
	SSL_set_connect_state(a->ssl);
	if (a->certificate)
		return expect_name(a, s);
	if (a->offers_delegation &&
	    SSL_set_alpn_protos(a->ssl, (const uint8_t *)DELEGATION_ALPN,
		strlen(DELEGATION_ALPN)) != 0)
		return failure(a, AVE_ERR_MEMORY, "%s", library_error());
	return tls_offer_psk(a,
	    strncmp(name, sha256, strlen(sha256)) == 0 ? HASH_SHA256 :
							 HASH_SHA384);
}

static int
untrusted(struct ave *a)
{
	if (a->certificate)
		return failure(a, AVE_ERR_UNTRUSTED,
		    "the server's certificate: %s",
		    X509_verify_cert_error_string(
			SSL_get_verify_result(a->ssl)));
	return failure(a, AVE_ERR_UNTRUSTED,
	    "the server presented a certificate in place of the PSK");
}

/* One close_notify may be an idle close; a second means rejection. */
static bool
first_close_notify(struct ave *a)
{
	bool first = a->alert == SSL_AD_CLOSE_NOTIFY && !a->closed_unanswered;

	a->closed_unanswered = true;
	return first;
}

static int
explain(struct ave *a, const char *reason)
{
	bool handshaking = a->state == LINK_HANDSHAKE;

	if (SSL_get_verify_result(a->ssl) != X509_V_OK)
		return untrusted(a);
	if (a->alert == SSL_AD_INTERNAL_ERROR)
		return failure(a, AVE_ERR_NETWORK,
		    "the AVE cannot take another connection now");
	if (a->certificate && !handshaking && !a->answered && a->alert != -1 &&
	    a->unsent != a->first && !first_close_notify(a))
		return failure(a, AVE_ERR_REJECTED,
		    "the AVE rejected the certificate: it is not pinned, has "
		    "expired or is from another CA, or the entity is disabled; "
		    "the AVE's log says which");
	if (a->alert == SSL_AD_CLOSE_NOTIFY ||
	    (a->alert == -1 && a->socket_error != 0))
		return failure(a, AVE_ERR_NETWORK,
		    "the server closed the connection");
	if (!handshaking)
		return failure(a, AVE_ERR_NETWORK, "TLS failed: %s", reason);
	if (a->alert == SSL_AD_DECRYPT_ERROR ||
	    a->alert == SSL_AD_UNKNOWN_PSK_IDENTITY)
		return failure(a, AVE_ERR_REJECTED,
		    "the AVE rejected the key: the entity is unknown or "
		    "disabled, or the key, its formula or the AVE's NQN is "
		    "wrong; the AVE's log says which");
	if (a->alert == SSL_AD_HANDSHAKE_FAILURE)
		return failure(a, AVE_ERR_TLS,
		    "the server shares no suite, group or kind of key with us");
	return failure(a, AVE_ERR_TLS, "TLS failed: %s", reason);
}

static int
outcome(struct ave *a, int result)
{
	switch (SSL_get_error(a->ssl, result)) {
	case SSL_ERROR_NONE:
		return AVE_OK;
	case SSL_ERROR_WANT_READ:
		return POLLIN;
	case SSL_ERROR_WANT_WRITE:
		return POLLOUT;
	default:
		return explain(a, library_error());
	}
}

/* What the caller left in this thread's error queue would mislead libssl. */
static void
begin_call(void)
{
	if (ERR_peek_error() != 0)
		ERR_clear_error();
}

int
tls_do_handshake(struct ave *a)
{
	const unsigned char *protocol;
	unsigned int len;
	int status;

	begin_call();
	status = outcome(a, SSL_do_handshake(a->ssl));
	if (status == AVE_OK && !a->certificate && !SSL_session_reused(a->ssl))
		return untrusted(a);
	SSL_get0_alpn_selected(a->ssl, &protocol, &len);
	a->extended = len == strlen(DELEGATION_ALPN) - 1 &&
	    memcmp(protocol, &DELEGATION_ALPN[1], len) == 0;
	return status;
}

int
tls_receive(struct ave *a, uint8_t *bytes, size_t *len)
{
	int n;

	begin_call();
	n = SSL_read(a->ssl, bytes, RECORD_MAX);
	*len = (size_t)MAXIMUM(n, 0);
	return n > 0 ? AVE_OK : outcome(a, n);
}

int
tls_send(struct ave *a)
{
	int n;

	begin_call();
	if (a->out.failed)
		return failure(a, AVE_ERR_MEMORY, "out of memory");
	if (a->updating) {
		a->updating = (n = SSL_do_handshake(a->ssl)) != 1;
		return outcome(a, n);
	}
	if (a->out.len == 0)
		return AVE_OK;
	if ((n = SSL_write(a->ssl, a->out.data, (int)a->out.len)) <= 0)
		return outcome(a, n);
	buf_drop(&a->out, (size_t)n);
	return AVE_OK;
}

void
tls_end(struct ave *a, bool close_notify)
{
	if (close_notify && SSL_shutdown(a->ssl) < 0)
		ERR_clear_error();
	SSL_free(a->ssl);
	SSL_SESSION_free(a->session);
	if (a->fd != -1)
		close(a->fd);
	buf_free(&a->out);
	a->ssl = NULL;
	a->session = NULL;
	a->fd = -1;
	a->updating = false;
}
