#include <errno.h>

#include "avegated/relay/buf.h"
#include "common/compat/splice.h"
#include "common/util/log.h"

/* Less than this is cheaper to copy. */
#define SPLICE_MIN (16 << 10)
/* Enough for a completion and the next header. */
#define SHORT_READ_SIZE 256
#define SHORT_READS 2

static uint8_t shared[RELAY_BUF_READ_MAX];
/* All buffers share the pipe too, so it must be empty between calls. */
static int splice_pipe[2];
static bool has_pipe;

void
relay_bufs_begin(void)
{
	has_pipe = splice_open(splice_pipe, RELAY_BUF_READ_MAX) == 0;
}

size_t
relay_buf_splice(struct relay_buf *l, const struct stream *from,
    const struct stream *to)
{
	ssize_t n, taken;

	if (!has_pipe || !from->ops->can_splice || !to->ops->can_splice ||
	    !relay_buf_within_pdu(l) || l->rest < SPLICE_MIN ||
	    l->unparsed.len + l->run_len + l->backlog.len > 0 ||
	    l->unparsed.failed || l->backlog.failed)
		return 0;
	n = splice_move(from->fd, splice_pipe[1],
	    MINIMUM(l->rest, sizeof(shared)));
	if (n == -1 && errno != EAGAIN && errno != EINTR)
		l->error = errno;
	if (n <= 0)
		return 0;
	l->rest -= (size_t)n;
	l->short_reads = SHORT_READS;
	if ((taken = splice_move(splice_pipe[0], to->fd, (size_t)n)) == -1)
		taken = 0;
	if ((n -= taken) > 0 && read(splice_pipe[0], shared, (size_t)n) != n)
		fatal("cannot empty the pipe between two sockets");
	if (n > 0)
		buf_put(&l->backlog, shared, (size_t)n);
	return (size_t)taken;
}

struct input
relay_buf_read(struct relay_buf *l, struct stream *from, size_t most)
{
	struct input in = { shared, l->unparsed.len, false, 0 };
	ssize_t n;

	if (l->unparsed.failed)
		return (struct input){ shared, 0, true, ENOMEM };
	if (in.left > 0) {
		memcpy(shared, l->unparsed.data, in.left);
		buf_free(&l->unparsed);
	}
	if ((most = MINIMUM(most, sizeof(shared) - in.left)) == 0)
		return in;
	if (l->short_reads > 0) {
		l->short_reads--;
		most = MINIMUM(most, SHORT_READ_SIZE);
	}
	if ((n = from->ops->read(from, shared + in.left, most)) > 0)
		in.left += (size_t)n;
	else if (n == 0 || (errno != EAGAIN && errno != EINTR)) {
		in.ended = true;
		in.error = n == 0 ? l->error : errno;
	}
	return in;
}

void
relay_buf_keep(struct relay_buf *l, const struct input *in)
{
	buf_put(&l->unparsed, in->p, in->left);
}

struct buf *
relay_buf_insert(struct relay_buf *l)
{
	buf_put(&l->backlog, l->run, l->run_len);
	l->run_len = 0;
	return &l->backlog;
}

void
relay_buf_pass(struct relay_buf *l, struct input *in, size_t len)
{
	if (l->run_len == 0 || l->run + l->run_len != in->p) {
		relay_buf_insert(l);
		l->run = in->p;
	}
	l->run_len += len;
	input_skip(in, len);
}

/* The data is on the wire in the clear, so wiping it would only cost time. */
static void
empty_backlog(struct relay_buf *l)
{
	free(l->backlog.data);
	l->backlog = (struct buf){ 0 };
	l->sent = 0;
}

ssize_t
relay_buf_write(struct relay_buf *l, struct stream *to)
{
	size_t older = l->backlog.len - l->sent, taken;
	struct iovec iov[2];
	int count = 0;
	ssize_t n;

	if (l->backlog.failed) {
		errno = ENOMEM;
		return -1;
	}
	if (older + l->run_len == 0)
		return 0;
	if (older > 0)
		iov[count++] =
		    (struct iovec){ l->backlog.data + l->sent, older };
	if (l->run_len > 0)
		iov[count++] = (struct iovec){ l->run, l->run_len };
	n = to->ops->write(to, iov, count);
	if (n == -1 && errno != EAGAIN && errno != EINTR)
		return -1;
	if ((taken = (size_t)MAXIMUM(n, 0)) < older)
		l->sent += taken;
	else {
		empty_backlog(l);
		l->run_len -= taken - older;
		if (l->run_len > 0)
			l->run += taken - older;
	}
	if (relay_buf_insert(l)->failed) {
		errno = ENOMEM;
		return -1;
	}
	return (ssize_t)taken;
}

void
relay_buf_drop(struct relay_buf *l)
{
	empty_backlog(l);
	l->run_len = 0;
}

void
relay_buf_cut(struct relay_buf *l)
{
	relay_buf_drop(l);
	l->rest = SIZE_MAX;
	l->action = ACTION_PASS;
}

void
relay_buf_free(struct relay_buf *l)
{
	relay_buf_drop(l);
	buf_free(&l->unparsed);
	l->rest = 0;
}
