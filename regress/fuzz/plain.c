/* A transport without TLS, so that the fuzzer's bytes reach a front end's own
 * code. */
#include <errno.h>

#include "aved/frontend/frontend.h"

struct transport {
	int fd;
	bool admitted, denied;
};

struct transport_server *
transport_configure(const struct settings *s, const struct buf *files,
    struct error *err)
{
	return NULL;
}

void
transport_release(struct transport_server *server)
{
}

struct transport *
transport_new(struct transport_server *server, int fd)
{
	struct transport *t = calloc(1, sizeof(*t));

	if (t != NULL)
		t->fd = fd;
	return t;
}

void
transport_free(struct transport *t)
{
	free(t);
}

enum io
transport_handshake(struct transport *t)
{
	return t->denied ? IO_FAILED : t->admitted ? IO_DONE : IO_CLAIM;
}

bool
transport_costly(const struct transport *t)
{
	return false;
}

uint32_t
transport_claim(struct transport *t, struct buf *b)
{
	buf_zeros(b, 32);
	return MSG_PIN;
}

int
transport_admit(struct transport *t, struct cursor *c)
{
	t->admitted = true;
	return cursor_done(c) ? 0 : -1;
}

void
transport_deny(struct transport *t, enum denial denial)
{
	t->denied = true;
}

void
transport_describe(struct transport *t, struct buf *b)
{
	buf_str(b, "");
	buf_str(b, "");
}

bool
transport_has_protocol(struct transport *t)
{
	return true;
}

bool
transport_buffered(struct transport *t)
{
	return false;
}

enum io
transport_read(struct transport *t, uint8_t *to, size_t size, struct reading *r)
{
	ssize_t n = read(t->fd, to, size);

	r->len = (size_t)MAXIMUM(n, 0);
	return n > 0		       ? IO_DONE :
	    n == -1 && errno == EAGAIN ? IO_WANT_READ :
					 IO_END;
}

enum io
transport_write(struct transport *t, const uint8_t *from, size_t len,
    size_t *written)
{
	ssize_t n = write(t->fd, from, len);

	*written = (size_t)MAXIMUM(n, 0);
	return n > 0 ? IO_DONE : errno == EAGAIN ? IO_WANT_WRITE : IO_FAILED;
}

void
transport_goodbye(struct transport *t)
{
}

enum io_failure
transport_failure(struct transport *t, const char **detail)
{
	return FAILED_TLS;
}
