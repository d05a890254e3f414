/* TLS, as a front end sees it. psk.c and cert.c each implement this. */
#ifndef TRANSPORT_H
#define TRANSPORT_H

#include "aved/protocol.h"

#define TRANSPORT_FILES 3

/* A configuration, which lasts until its last connection is gone. */
struct transport_server;
struct transport;

enum io {
	IO_DONE,
	IO_WANT_READ,
	IO_WANT_WRITE,
	IO_CLAIM, /* the verifier must judge transport_claim() first */
	IO_END,
	IO_FAILED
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
/* Returns a server for these settings and MSG_FILE contents, or NULL. */
struct transport_server *transport_configure(const struct settings *,
    const struct buf *files, struct error *);
void transport_release(struct transport_server *);

/* NULL on failure. The socket stays the caller's. */
struct transport *transport_new(struct transport_server *, int fd);
void transport_free(struct transport *);

/* Takes the handshake as far as it goes without blocking. */
enum io transport_handshake(struct transport *);
/* True if the handshake's next step may take milliseconds. */
bool transport_costly(const struct transport *);
/* Appends the peer's claim, and returns its message's type. */
uint32_t transport_claim(struct transport *, struct buf *);
/* Takes the rest of MSG_ADMIT. 0 or -1. */
int transport_admit(struct transport *, struct cursor *);
/* Has the next step end the handshake. */
void transport_deny(struct transport *, enum denial);
/* Appends the suite and the group, as MSG_OPENED has them. */
void transport_describe(struct transport *, struct buf *);

/* True if there may be input that the socket no longer shows. */
bool transport_buffered(struct transport *);
enum io transport_read(struct transport *, uint8_t *, size_t, struct reading *);
enum io transport_write(struct transport *, const uint8_t *, size_t,
    size_t *written);
/* Sends close_notify, if the socket takes it at once. */
void transport_goodbye(struct transport *);
/* After IO_FAILED: the cause, and the library's words or "". */
enum cause transport_failure(struct transport *, const char **detail);

#endif
