#include <sys/types.h>
#include <sys/resource.h>

#include <netinet/in.h>
#include <netinet/tcp.h>

#include <fcntl.h>
#include <signal.h>

#include "common/ave/tlspsk.h"
#include "common/nvme/dhchap.h"
#include "common/util/file.h"
#include "common/util/text.h"
#include "regress/tools/kit.h"

/* The system's openssl.cnf must not change what the tests offer. */
__attribute__((constructor)) static void
begin(void)
{
	CHECK(OPENSSL_init_ssl(OPENSSL_INIT_NO_LOAD_CONFIG, NULL));
}

size_t
kit_number(const char *text)
{
	char *end;
	size_t n = strtoull(text, &end, 0);

	CHECK(end != text && *end == '\0');
	return n;
}

void
kit_hex(struct buf *b, const char *hex)
{
	size_t len = strlen(hex) / 2;

	CHECK(hex_decode(hex, strlen(hex), buf_zeros(b, len), len) == 0);
}

void
kit_print_hex(const uint8_t *p, size_t len)
{
	while (len-- > 0)
		printf("%02x", *p++);
	printf("\n");
}

void
kit_key(const char *path, struct key *key)
{
	struct buf b = { 0 };
	struct error e;

	if (file_load(path, KEY_FILE_MAX, &b, &e) == -1 ||
	    key_parse_file(&b, KEY_ANY, key, &e) == -1)
		errx(1, "%s: %s", path, e.text);
	buf_free(&b);
}

uint64_t
kit_random(uint64_t *state)
{
	*state = *state * UINT64_C(6364136223846793005) + 1;
	return *state >> 32;
}

void
kit_random_bytes(uint64_t *state, void *to, size_t len)
{
	for (size_t i = 0; i < len; i++)
		((uint8_t *)to)[i] = (uint8_t)(kit_random(state) >> 8);
}

static int
bind_source(int fd, const char *source)
{
	struct sockaddr_storage ss;
	struct address a;
	struct error e;
	socklen_t len;

	CHECK(address_parse(&a, source, 0, &e) == 0 && address_is_loopback(&a));
	len = address_to_socket(&a, &ss);
	return bind(fd, (struct sockaddr *)&ss, len);
}

int
kit_dial(const char *text)
{
	return kit_dial_from(NULL, text);
}

int
kit_dial_from(const char *source, const char *text)
{
	const char *colon = strrchr(text, ':');
	struct sockaddr_storage ss;
	struct timeval limit = { 60, 0 };
	char host[64] = "127.0.0.1";
	struct address a;
	struct error e;
	socklen_t len;
	int fd, on = 1;

	signal(SIGPIPE, SIG_IGN);
	if (colon != NULL)
		snprintf(host, sizeof(host), "%.*s", (int)(colon - text), text);
	CHECK(strncmp(host, "127.", 4) == 0 || strcmp(host, "::1") == 0);
	CHECK(address_parse(&a, host,
		  (uint16_t)kit_number(colon ? colon + 1 : text), &e) == 0);
	len = address_to_socket(&a, &ss);
	if ((fd = socket(ss.ss_family, SOCK_STREAM | SOCK_CLOEXEC, 0)) == -1 ||
	    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on)) == -1 ||
	    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof(limit)) ==
		-1 ||
	    (source != NULL && bind_source(fd, source) == -1) ||
	    connect(fd, (struct sockaddr *)&ss, len) == -1)
		err(1, "connect");
	return fd;
}

int
kit_listen(uint16_t *port)
{
	struct address wanted, bound;
	struct error e;
	int fd;

	signal(SIGPIPE, SIG_IGN);
	CHECK(address_parse(&wanted, "127.0.0.1", 0, &e) == 0);
	CHECK((fd = address_listen(&wanted, LISTEN_BULK, &bound, &e)) != -1);
	CHECK(fcntl(fd, F_SETFL, 0) == 0);
	*port = bound.port;
	return fd;
}

void
kit_raise_limit(void)
{
	struct rlimit files;

	CHECK(getrlimit(RLIMIT_NOFILE, &files) == 0);
	files.rlim_cur = files.rlim_max;
	CHECK(setrlimit(RLIMIT_NOFILE, &files) == 0);
}

void
kit_run(const char *command)
{
	CHECK(fflush(stdout) == 0);
	CHECK(system(command) == 0); /* NOLINT(cert-env33-c) */
}

void
kit_derive(struct credential *c, const char *nqn, const char *ave,
    const struct key *key, int version)
{
	uint8_t retained[KEY_MAX];
	struct identity id;

	/* A 00 secret has no PSKea, but a client might try its raw bytes. */
	memcpy(retained, key->bytes, sizeof(retained));
	CHECK(!psk_possible(key) ||
	    psk_retained(key, FORMULA_BASE, nqn, ave, retained) == 0);
	c->suite = HASH_SHA256;
	CHECK(identity_format(c->identity, version, c->suite, nqn, ave,
		  retained, key->len) == 0);
	c->len = strlen(c->identity);
	CHECK(identity_parse(c->identity, c->len, ave, &id) == 0);
	CHECK(psk_tls(&id, retained, key->len, c->psk) == 0);
}

void
kit_host_psk(struct credential *c, struct host_identity id,
    enum dialect dialect, const uint8_t *psk, size_t len)
{
	SSL_SESSION_free(c->session);
	*c = (struct credential){ .suite = id.suite };
	CHECK(hostpsk_tls(&id, dialect, psk, len, c->psk) == 0);
	c->len = (size_t)snprintf(c->identity, sizeof(c->identity),
	    "NVMe%u%c0%u %s %s%s%s", id.version, id.generated ? 'G' : 'R',
	    id.suite, id.host, id.subsystem, id.version == 1 ? " " : "",
	    id.digest);
}

void
kit_configured(struct credential *c, const char *host, const char *subsystem,
    const char *path, int version, enum dialect dialect)
{
	struct host_identity id = { .version = (uint8_t)version };
	uint8_t retained[KEY_MAX];
	struct key key;

	kit_key(path, &key);
	id.suite = key.len == 48 ? HASH_SHA384 : HASH_SHA256;
	strlcpy(id.host, host, sizeof(id.host));
	strlcpy(id.subsystem, subsystem, sizeof(id.subsystem));
	CHECK(hostpsk_retained(&key, dialect, host, retained) == 0);
	kit_host_psk(c, id, dialect, retained, key.len);
}

static SSL_SESSION *
session_of(SSL *ssl, struct credential *c)
{
	if (c->session == NULL)
		c->session = tlspsk_session(ssl, c->suite, c->psk);
	/* OpenSSL ignores a session that is over five minutes old. */
	CHECK(c->session != NULL &&
	    SSL_SESSION_set_time(c->session, (long)time(NULL)) != 0);
	return SSL_SESSION_dup(c->session);
}

static int
offer(SSL *ssl, const EVP_MD *md, const unsigned char **id, size_t *len,
    SSL_SESSION **session)
{
	struct credential *c = SSL_get_app_data(ssl);

	*id = (const unsigned char *)c->identity;
	*len = c->len;
	*session = c->len > 0 ? session_of(ssl, c) : NULL;
	return 1;
}

static void
note_alert(const SSL *ssl, int where, int value)
{
	if ((where & SSL_CB_READ_ALERT) == SSL_CB_READ_ALERT)
		((struct credential *)SSL_get_app_data(ssl))->alert =
		    value & 0xff;
}

SSL *
kit_client(SSL_CTX *ctx, struct credential *c, int fd)
{
	SSL *ssl = SSL_new(ctx);

	CHECK(ssl != NULL && SSL_set_app_data(ssl, c));
	if (fd == -1)
		SSL_set_bio(ssl, BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
	else
		CHECK(SSL_set_fd(ssl, fd));
	SSL_set_psk_use_session_callback(ssl, offer);
	SSL_set_info_callback(ssl, note_alert);
	SSL_set_connect_state(ssl);
	return ssl;
}

static int
find(SSL *ssl, const unsigned char *id, size_t len, SSL_SESSION **session)
{
	*session = session_of(ssl, SSL_CTX_get_app_data(SSL_get_SSL_CTX(ssl)));
	return 1;
}

SSL_CTX *
kit_server(struct credential *c)
{
	SSL_CTX *ctx = SSL_CTX_new(TLS_server_method());

	CHECK(ctx != NULL && SSL_CTX_set_app_data(ctx, c) &&
	    SSL_CTX_set_num_tickets(ctx, 0) &&
	    SSL_CTX_set_ciphersuites(ctx, "TLS_AES_128_GCM_SHA256"));
	SSL_CTX_set_psk_find_session_callback(ctx, find);
	return ctx;
}

void
kit_request(struct buf *b, uint64_t id, const char *responder,
    const struct key *secret, const char *authenticator)
{
	uint8_t challenge[32], response[32], pdu[PDU_REQUEST_MAX];
	struct request r = { .id = id,
		.sequence = 1,
		.role = 'H',
		.hash = HASH_SHA256,
		.hl = 32,
		.responder_len = (uint8_t)strlen(responder),
		.challenge = challenge,
		.response = response,
		.responder = responder };
	struct dhchap_key ke;

	arc4random_buf(challenge, sizeof(challenge));
	dhchap_key_init(&ke, secret, responder);
	dhchap_response(&ke, &r, authenticator, strlen(authenticator),
	    response);
	buf_put(b, pdu, request_encode(&r, pdu));
}

void
kit_delegated(struct buf *b, uint8_t flags, uint8_t role, const char *responder,
    const struct key *secret, const char *authenticator)
{
	static const uint8_t zeros[32];
	struct delegated_request d = {
		.flags = flags, .sequence = 2, .challenge = zeros
	};
	uint8_t response[32], pdu[PDU_REQUEST_MAX];
	struct buf plain = { 0 };
	struct dhchap_key ke;

	kit_request(&plain, 7, responder, secret, authenticator);
	CHECK(request_decode(plain.data, plain.len, &d.request) > 0);
	d.request.role = role;
	d.request.response = response;
	dhchap_key_init(&ke, secret, responder);
	dhchap_response(&ke, &d.request, authenticator, strlen(authenticator),
	    response);
	buf_put(b, pdu, delegated_encode(&d, pdu));
	buf_free(&plain);
}

bool
kit_read(SSL *ssl, int fd, void *to, size_t len)
{
	uint8_t *p = to;
	ssize_t n;

	for (; len > 0; p += n, len -= (size_t)n)
		if ((n = ssl != NULL ? SSL_read(ssl, p, (int)len) :
				       read(fd, p, len)) <= 0)
			return false;
	return true;
}
