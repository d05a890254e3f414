/*
 * The server's end of TLS, on a socket that does not block. pskserver.c
 * implements it. A program may link another implementation in its place.
 */
#ifndef TRANSPORT_H
#define TRANSPORT_H

#include "common/ave/hello.h"
#include "common/util/error.h"
#include "common/util/hash.h"

/* A configuration, which lasts until its last connection is gone. */
struct transport_server;
struct transport;

enum io {
	IO_DONE,
	IO_WANT_READ,
	IO_WANT_WRITE,
	IO_CLAIM, /* suspended until the peer is admitted or refused */
	IO_END,
	IO_FAILED
};

enum io_failure {
	FAILED_TLS,
	FAILED_NO_PSK, /* the ClientHello offers none */
	FAILED_HANGUP
};

/* What a read saw besides its bytes. */
struct reading {
	size_t len;
	bool more;   /* another read may find more, whatever the socket says */
	bool midway; /* a TLS record is only partly here */
	bool alive;  /* the peer sent a KeyUpdate */
};

/* Loads what the sandbox would keep the library from loading. 0 or -1. */
int transport_init(void);
void transport_release(struct transport_server *);

/* NULL on failure. The socket stays the caller's. */
struct transport *transport_new(struct transport_server *, int fd);
void transport_free(struct transport *);

/* Takes the handshake as far as it goes without blocking. */
enum io transport_handshake(struct transport *);
/* True if the handshake's next step may take milliseconds. */
bool transport_costly(const struct transport *);
/* Appends the suite and the group, each with buf_str(). */
void transport_describe(struct transport *, struct buf *);

/* True if the handshake has selected a protocol by ALPN. */
bool transport_has_protocol(struct transport *);
/* True if there may be input that the socket no longer shows. */
bool transport_buffered(struct transport *);
enum io transport_read(struct transport *, uint8_t *, size_t, struct reading *);
enum io transport_write(struct transport *, const uint8_t *, size_t,
    size_t *written);
/* Sends close_notify, if the socket takes it at once. */
void transport_goodbye(struct transport *);
/* After IO_FAILED: the cause, and the library's words or "". */
enum io_failure transport_failure(struct transport *, const char **detail);

/* Only pskserver.c has these. The lists are those of tlsnames.h. */
struct transport_server *pskserver_new(const char *suites, const char *groups,
    bool psk_only, struct error *);
/* Selects this protocol, which ALPN has encoded, if a client offers it. */
void pskserver_protocol(struct transport_server *, char *);
/* After IO_CLAIM: the ClientHello, parsed and as it came. */
const struct hello *pskserver_hello(const struct transport *, const uint8_t **);
/* Lets the handshake go on, with the TLS PSK of that offer. 0 or -1. */
int pskserver_admit(struct transport *, size_t offer, enum hash suite,
    const uint8_t *psk);
/* Has the next step end the handshake with that TLS alert. */
void pskserver_refuse(struct transport *, int alert);

/* Takes bytes that the caller has already read from the socket. 0 or -1. */
int pskserver_unread(struct transport *, const uint8_t *, size_t);
/*
 * After the handshake, the caller may take the socket over, so as to read and
 * write many records in one call. Input that was read ahead goes into "rest".
 * The next three append whatever is to be sent to "out".
 */
void pskserver_detach(struct transport *, struct buf *rest);
/* Decrypts until "to" is full, which is IO_DONE, or the input is used up. */
enum io pskserver_decrypt(struct transport *, struct cursor *in,
    struct buf *out, uint8_t *to, size_t size, size_t *len);
/* 0 or -1. */
int pskserver_encrypt(struct transport *, const uint8_t *, size_t,
    struct buf *out);
void pskserver_close(struct transport *, struct buf *out);

#endif
