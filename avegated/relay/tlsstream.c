/*
 * The stream of a TLS connection. One system call carries many records, through
 * buffers that all streams share. A stream owns memory only for the ciphertext
 * that the relay had no room for, or that the socket would not yet take.
 */
#include <sys/socket.h>
#include <sys/uio.h>

#include <errno.h>

#include "avegated/relay/buf.h"
#include "common/tls/transport.h"

/* The most that one call encrypts. */
#define WRITE_MAX (2 * RELAY_BUF_READ_MAX)

struct tls_layer {
	struct transport *transport;
	struct buf unread, unsent;
	size_t sent;
	bool pending; /* TLS may hold more of a record that it has decrypted */
	enum io end;  /* IO_END or IO_FAILED, once nothing more can be read */
	/*
	 * While ciphertext is unsent, the last byte of its plaintext is not
	 * reported as written. So the caller waits for the socket and offers
	 * that byte again, and need know nothing of "unsent".
	 */
	bool byte_held;
};

static uint8_t incoming[RELAY_BUF_READ_MAX];
static struct buf outgoing;

/* Ciphertext needs no wiping. */
static void
release(struct buf *b)
{
	free(b->data);
	*b = (struct buf){ 0 };
}

static bool
tls_buffered(const struct stream *s)
{
	return s->tls->pending || s->tls->unread.len > 0 ||
	    s->tls->end != IO_DONE;
}

static ssize_t
decrypt(struct tls_layer *t, struct cursor in, void *to, size_t size)
{
	struct buf rest = { 0 };
	size_t len = 0;
	enum io io = t->end != IO_DONE ?
	    t->end :
	    pskserver_decrypt(t->transport, &in, &t->unsent, to, size, &len);

	if ((t->pending = io == IO_DONE))
		buf_put(&rest, in.p, in.left);
	release(&t->unread);
	t->unread = rest;
	/* A peer that does not read could have us queue KeyUpdates for ever. */
	if (io == IO_FAILED || rest.failed ||
	    t->unsent.len > (size_t)2 * WRITE_MAX)
		t->end = IO_FAILED;
	else if (io == IO_END)
		t->end = IO_END;
	if (len > 0 || t->end == IO_END)
		return (ssize_t)len;
	errno = t->end == IO_FAILED ? EPROTO : EAGAIN;
	return -1;
}

/* The socket is read only once all else is taken, so no stream hogs the loop.
 */
static ssize_t
tls_read(struct stream *s, void *to, size_t size)
{
	struct tls_layer *t = s->tls;
	ssize_t n;

	if (tls_buffered(s))
		return decrypt(t, CURSOR(t->unread.data, t->unread.len), to,
		    size);
	n = read(s->fd, incoming, MINIMUM(size, sizeof(incoming)));
	return n > 0 ? decrypt(t, CURSOR(incoming, (size_t)n), to, size) : n;
}

/* 0 once nothing is unsent, or else -1 with errno. */
static int
flush(struct stream *s)
{
	struct tls_layer *t = s->tls;
	ssize_t n;

	if (t->unsent.failed) {
		errno = ENOMEM;
		return -1;
	}
	if (t->unsent.len == 0)
		return 0;
	if ((n = write(s->fd, t->unsent.data + t->sent,
		 t->unsent.len - t->sent)) == -1)
		return -1;
	if ((t->sent += (size_t)n) < t->unsent.len) {
		errno = EAGAIN;
		return -1;
	}
	release(&t->unsent);
	t->sent = 0;
	return 0;
}

static ssize_t
tls_write(struct stream *s, const struct iovec *iov, int count)
{
	struct tls_layer *t = s->tls;
	size_t skip = t->byte_held, total = skip, len;
	ssize_t n = 0;

	if (flush(s) == -1)
		return -1;
	outgoing.len = 0;
	for (int i = 0; i < count; i++, skip = 0) {
		len = MINIMUM(iov[i].iov_len - skip, WRITE_MAX - total);
		if (pskserver_encrypt(t->transport,
			(uint8_t *)iov[i].iov_base + skip, len,
			&outgoing) == -1) {
			release(&outgoing);
			errno = EPROTO;
			return -1;
		}
		total += len;
	}
	if (outgoing.len > 0 &&
	    (n = write(s->fd, outgoing.data, outgoing.len)) == -1) {
		if (errno != EAGAIN && errno != EINTR)
			return -1;
		n = 0;
	}
	if ((t->byte_held = (size_t)n < outgoing.len))
		buf_put(&t->unsent, outgoing.data + n,
		    outgoing.len - (size_t)n);
	return (ssize_t)(total - t->byte_held);
}

static void
tls_shutdown(struct stream *s)
{
	if (s->tls->end != IO_FAILED)
		pskserver_close(s->tls->transport, &s->tls->unsent);
	(void)flush(s);
	shutdown(s->fd, SHUT_WR);
}

int
stream_begin_tls(struct stream *s, struct transport *transport)
{
	static const struct stream_ops ops = { tls_read, tls_write,
		tls_buffered, tls_shutdown, .can_splice = false };

	if ((s->tls = calloc(1, sizeof(*s->tls))) == NULL) {
		transport_free(transport);
		return -1;
	}
	s->ops = &ops;
	s->tls->transport = transport;
	pskserver_detach(transport, &s->tls->unread);
	return s->tls->unread.failed ? -1 : 0;
}

void
stream_end_tls(struct stream *s)
{
	if (s->tls == NULL)
		return;
	transport_free(s->tls->transport);
	release(&s->tls->unread);
	release(&s->tls->unsent);
	free(s->tls);
	s->tls = NULL;
}
