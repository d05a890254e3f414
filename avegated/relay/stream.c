/* The stream of a plain TCP connection. */
#include <sys/types.h>
#include <sys/socket.h>

#include "avegated/relay/stream.h"

static ssize_t
tcp_read(struct stream *s, void *to, size_t len)
{
	return read(s->fd, to, len);
}

static ssize_t
tcp_write(struct stream *s, const struct iovec *iov, int count)
{
	return count == 1 ? write(s->fd, iov->iov_base, iov->iov_len) :
			    writev(s->fd, iov, count);
}

static bool
tcp_buffered(const struct stream *s)
{
	return false;
}

static void
tcp_shutdown(struct stream *s)
{
	shutdown(s->fd, SHUT_WR);
}

const struct stream_ops stream_tcp = { tcp_read, tcp_write, tcp_buffered,
	tcp_shutdown, .can_splice = true };
