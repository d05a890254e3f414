#include <errno.h>

#include "common/tls/wire.h"

/* The longest record of TLS 1.3. */
#define READ_SIZE (WIRE_HEAD + 16384 + 256)
#define RECORD_HANDSHAKE 22
/* A TLS library allocates what a ClientHello declares, up to 128 KiB, at once.
 */
#define HELLO_MAX 16384

void
wire_begin_event(struct wire *w, bool flight)
{
	w->flight = flight;
	w->drained = false;
	w->records = 0;
}

/* Follows the record headers. Returns how many bytes are the current one's. */
static size_t
follow(struct wire *w, const uint8_t *p, size_t len)
{
	size_t at = 0, n;

	while (at < len && w->head_len < WIRE_HEAD) {
		w->head[w->head_len++] = p[at++];
		w->body_left = (size_t)w->head[3] << 8 | w->head[4];
	}
	if (w->head_len < WIRE_HEAD)
		return at;
	n = MINIMUM(len - at, w->body_left);
	for (size_t i = 0; i < n && w->head[0] == RECORD_HANDSHAKE &&
	     w->hello_head_len < sizeof(w->hello_head);
	     i++)
		w->hello_head[w->hello_head_len++] = p[at + i];
	if ((w->body_left -= n) == 0) {
		w->head_len = 0;
		w->records++;
	}
	return at + n;
}

static ssize_t
read_ahead(struct wire *w, void *to, size_t size)
{
	const uint8_t *from = w->ahead.data + w->ahead_at;
	size_t n = follow(w, from, MINIMUM(size, w->ahead.len - w->ahead_at));

	memcpy(to, from, n);
	if ((w->ahead_at += n) == w->ahead.len)
		wire_free(w);
	return (ssize_t)n;
}

static ssize_t
read_socket(struct wire *w, uint8_t *to, size_t size)
{
	uint8_t spare[READ_SIZE], *bytes = size >= 4096 ? to : spare;
	ssize_t got = read(w->fd, bytes, bytes == to ? size : sizeof(spare));
	size_t n;

	w->drained = true;
	if (got == -1 && errno == EINTR)
		errno = EAGAIN;
	if (got <= 0) {
		w->ended = got == 0 || errno != EAGAIN;
		return got;
	}
	n = follow(w, bytes, MINIMUM((size_t)got, size));
	if (bytes != to)
		memcpy(to, bytes, n);
	buf_put(&w->ahead, bytes + n, (size_t)got - n);
	if (!w->ahead.failed)
		return (ssize_t)n;
	w->ended = true;
	errno = ENOMEM;
	return -1;
}

static bool
hello_too_long(const struct wire *w)
{
	const uint8_t *h = w->hello_head;

	return (h[1] << 16 | h[2] << 8 | h[3]) > HELLO_MAX;
}

ssize_t
wire_read(struct wire *w, void *to, size_t size)
{
	ssize_t n;

	if ((w->records > 0 && !w->flight) ||
	    (w->drained && !wire_buffered(w))) {
		errno = EAGAIN;
		return -1;
	}
	n = wire_buffered(w) ? read_ahead(w, to, size) :
			       read_socket(w, to, size);
	if (!hello_too_long(w))
		return n;
	w->ended = true;
	errno = EMSGSIZE;
	return -1;
}

bool
wire_buffered(const struct wire *w)
{
	return w->ahead.len > 0;
}

bool
wire_midway(const struct wire *w)
{
	return w->head_len > 0;
}

void
wire_free(struct wire *w)
{
	buf_free(&w->ahead);
	w->ahead_at = 0;
}
