/*
 * The certificate transport, an extension of aved's: TLS 1.3 on libtls. After
 * the handshake, the verifier maps the client's certificate to an entity.
 */
#include <errno.h>
#include <tls.h>

#include "aved/frontend/frontend.h"
#include "common/nvme/key.h"
#include "common/tls/wire.h"
#include "common/util/text.h"

#define HASH_PREFIX "SHA256:"

struct transport_server {
	struct tls *tls;
	size_t refs;
};

enum stage {
	HANDSHAKING,
	CLAIMED,
	ADMITTED,
	REFUSED
};

struct transport {
	struct transport_server *server;
	struct tls *tls;
	struct wire wire;
	enum stage stage;
	bool answered;
};

static ssize_t
on_read(struct tls *tls, void *to, size_t size, void *arg)
{
	ssize_t n = wire_read(&((struct transport *)arg)->wire, to, size);

	return n == -1 && errno == EAGAIN ? TLS_WANT_POLLIN : n;
}

static ssize_t
on_write(struct tls *tls, const void *from, size_t len, void *arg)
{
	struct transport *t = arg;
	ssize_t n = write(t->wire.fd, from, len);

	t->answered = true;
	return n == -1 && (errno == EAGAIN || errno == EINTR) ?
	    TLS_WANT_POLLOUT :
	    n;
}

int
transport_init(void)
{
	struct tls_config *config;

	/* Make libssl load its files now, before the chroot hides them. */
	if (tls_init() == -1 || tickets_watch() == -1 ||
	    (config = tls_config_new()) == NULL)
		return -1;
	tls_config_free(config);
	return 0;
}

struct transport_server *
transport_configure(const struct settings *s, const struct buf *files,
    struct error *err)
{
	struct transport_server *server = calloc(1, sizeof(*server));
	struct tls_config *config = tls_config_new();
	const char *fault = NULL;

	if (server == NULL || config == NULL ||
	    (server->tls = tls_server()) == NULL)
		fault = "out of memory";
	else if (tls_config_set_protocols(config, TLS_PROTOCOL_TLSv1_3) == -1 ||
	    tls_config_set_keypair_mem(config, files[0].data, files[0].len,
		files[1].data, files[1].len) == -1 ||
	    tls_config_set_ca_mem(config, files[2].data, files[2].len) == -1)
		fault = tls_config_error(config);
	else {
		tls_config_verify_client(config);
		if (tls_configure(server->tls, config) == -1)
			fault = tls_error(server->tls);
		else if (tickets_refuse() == -1)
			fault = "cannot turn off session tickets";
		else
			server->refs = 1;
	}
	if (server == NULL || server->refs == 0) {
		fail(err, "certificate, key or ca: %s",
		    fault != NULL ? fault : "unusable");
		if (server != NULL)
			tls_free(server->tls);
		free(server);
		server = NULL;
	}
	tls_config_free(config);
	return server;
}

void
transport_release(struct transport_server *server)
{
	if (server != NULL && --server->refs == 0) {
		tls_free(server->tls);
		free(server);
	}
}

struct transport *
transport_new(struct transport_server *server, int fd)
{
	struct transport *t = calloc(1, sizeof(*t));

	if (t == NULL ||
	    tls_accept_cbs(server->tls, &t->tls, on_read, on_write, t) == -1) {
		free(t);
		return NULL;
	}
	t->wire.fd = fd;
	t->server = server;
	server->refs++;
	return t;
}

void
transport_free(struct transport *t)
{
	if (t == NULL)
		return;
	tls_free(t->tls);
	wire_free(&t->wire);
	transport_release(t->server);
	free(t);
}

static enum io
outcome(const struct transport *t, ssize_t result)
{
	if (result == TLS_WANT_POLLIN)
		return IO_WANT_READ;
	if (result == TLS_WANT_POLLOUT)
		return IO_WANT_WRITE;
	return result == 0 || t->wire.ended ? IO_END : IO_FAILED;
}

enum io
transport_handshake(struct transport *t)
{
	int result;

	if (t->stage != HANDSHAKING)
		return t->stage == ADMITTED ? IO_DONE : IO_FAILED;
	wire_begin_event(&t->wire, true);
	if ((result = tls_handshake(t->tls)) != 0)
		return outcome(t, result);
	if (!tls_peer_cert_provided(t->tls) ||
	    tls_peer_cert_hash(t->tls) == NULL)
		return IO_FAILED;
	t->stage = CLAIMED;
	return IO_CLAIM;
}

bool
transport_costly(const struct transport *t)
{
	return !t->answered;
}

uint32_t
transport_claim(struct transport *t, struct buf *b)
{
	const char *hash = tls_peer_cert_hash(t->tls);
	size_t skip = strlen(HASH_PREFIX);
	uint8_t pin[KEY_PIN_LEN];

	if (strncmp(hash, HASH_PREFIX, skip) != 0 ||
	    hex_decode(hash + skip, strlen(hash + skip), pin, sizeof(pin)) ==
		-1)
		b->failed = true;
	else
		buf_put(b, pin, sizeof(pin));
	return MSG_PIN;
}

int
transport_admit(struct transport *t, struct cursor *c)
{
	t->stage = ADMITTED;
	return cursor_done(c) ? 0 : -1;
}

void
transport_deny(struct transport *t, enum denial denial)
{
	t->stage = REFUSED;
	/* Too late for an alert. libave takes a close_notify as rejection. */
	if (denial != DENY_FULL)
		transport_goodbye(t);
}

void
transport_describe(struct transport *t, struct buf *b)
{
	const char *suite = tls_conn_cipher(t->tls);

	buf_str(b, suite != NULL ? suite : "");
	buf_str(b, "");
}

/* Delegation is only for connections by a PSK. */
bool
transport_has_protocol(struct transport *t)
{
	return false;
}

bool
transport_buffered(struct transport *t)
{
	return wire_buffered(&t->wire);
}

enum io
transport_read(struct transport *t, uint8_t *to, size_t size, struct reading *r)
{
	ssize_t n;

	wire_begin_event(&t->wire, false);
	n = tls_read(t->tls, to, size);
	r->len = (size_t)MAXIMUM(n, 0);
	r->more = r->len == size || wire_buffered(&t->wire);
	r->midway = wire_midway(&t->wire);
	r->alive = t->wire.records > 0 && n == TLS_WANT_POLLIN;
	return n > 0 ? IO_DONE : outcome(t, n);
}

enum io
transport_write(struct transport *t, const uint8_t *from, size_t len,
    size_t *written)
{
	ssize_t n = tls_write(t->tls, from, len);

	*written = (size_t)MAXIMUM(n, 0);
	return n > 0 ? IO_DONE : outcome(t, n);
}

void
transport_goodbye(struct transport *t)
{
	/* Pretend that a record was read, so that tls_close() reads no more. */
	wire_begin_event(&t->wire, false);
	t->wire.records = 1;
	tls_close(t->tls);
}

enum io_failure
transport_failure(struct transport *t, const char **detail)
{
	*detail = tls_error(t->tls) != NULL ? tls_error(t->tls) : "";
	return FAILED_TLS;
}
