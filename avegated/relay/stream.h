/*
 * A connection's bytes, as the relay reads and writes them. The socket may
 * carry them as they are, or under a layer such as TLS.
 */
#ifndef STREAM_H
#define STREAM_H

#include <sys/types.h>
#include <sys/uio.h>

#include "common/compat/compat.h"

struct stream;
struct transport;

struct stream_ops {
	/* These two act as read(2) and writev(2) on a non-blocking socket. */
	ssize_t (*read)(struct stream *, void *, size_t);
	ssize_t (*write)(struct stream *, const struct iovec *, int);
	/* True if the stream holds input that the socket no longer shows. */
	bool (*buffered)(const struct stream *);
	/* Tells the peer that nothing more will be written. */
	void (*shutdown)(struct stream *);
	bool can_splice; /* the socket carries the bytes as they are */
};

struct stream {
	const struct stream_ops *ops;
	int fd;
	struct tls_layer *tls; /* only for stream_tls */
};

extern const struct stream_ops stream_tcp;

/* tlsstream.c: puts a stream under TLS, and takes over the transport. 0 or -1.
 */
int stream_begin_tls(struct stream *, struct transport *);
void stream_end_tls(struct stream *);

#endif
