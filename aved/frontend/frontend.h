/* A front end: TLS, framing and decoding. It has no keys and no files. */
#ifndef FRONTEND_H
#define FRONTEND_H

#include "aved/protocol.h"
#include "common/ave/delegation.h"
#include "common/daemon/role.h"
#include "common/daemon/conn_table.h"
#include "common/tls/transport.h"

/* Limits on unanswered requests: per connection, and per front end. */
#define UNANSWERED_MAX 1024
#define IN_FLIGHT_MAX 4096
#define TRANSPORT_FILES 3

enum conn_state {
	CONN_HANDSHAKE,
	CONN_CLAIMED, /* waits for MSG_ADMIT or MSG_DENY */
	CONN_OPEN,
	CONN_DRAINING, /* reads no more; sends the remaining results */
	CONN_LINGERING /* discards input, lest a reset lose the results */
};

struct conn {
	struct base_conn conn;
	struct frontend *fe;
	struct transport *tls; /* NULL until the peer sends data */
	enum conn_state state;
	enum cause cause;    /* why it is draining */
	int64_t active;	     /* time of the last request or KeyUpdate */
	int64_t deadline;    /* to finish a handshake or a PDU, or 0 */
	struct buf in, out;  /* part of a request; results not yet written */
	uint32_t unanswered; /* requests at the verifier */
	bool more;	     /* TLS may hold input */
	bool partial_input;  /* part of a request or of a TLS record has come */
	bool blocked;	     /* waits for the socket to take output */
	bool extended;	     /* ALPN allows the PDUs of delegation */
	uint8_t unsent_notice; /* its flags, if nothing was written since */
	bool queued, dirty;    /* on the list of that name */
	TAILQ_ENTRY(conn) queue_entry, dirty_entry;
};

TAILQ_HEAD(conns, conn);

struct frontend {
	struct role role;
	struct chan verifier;
	struct settings settings;
	struct transport_server *server;
	struct {
		struct settings settings;
		struct transport_server *server;
		struct buf files[TRANSPORT_FILES];
		size_t nfiles;
	} staged;
	struct conn_table conns;

	/* Requests read in this pass of the event loop, not yet sent. */
	uint8_t batch[CHAN_PAYLOAD_MAX];
	size_t batch_len, in_flight;
	struct conns queued; /* have input that is yet to be read */
	struct conns dirty;  /* have results to write */
	struct event pass_end, handshake_timer, report;
	bool scheduled, reporting; /* pass_end and report are pending */
	int64_t handshakes_after;  /* until then, requests go first */
};

/* Each file calls only those below it here. */

/* setup.c: the channel to the parent. Its arg is the struct frontend. */
extern const struct chan_role frontend_parent_role;
void frontend_init(struct frontend *);

/* events.c: the sockets, and the verifier's answers. */
void events_init(struct frontend *);
/* Takes over the channel to the verifier. 0 or -1. */
int events_link(struct frontend *, int fd);

/* handshake.c */
void handshakes_init(struct frontend *);
/* Runs the handshake's next step, or queues the step if it is expensive. */
void handshake_continue(struct conn *);

/* stream.c: requests in and results out. */
void streams_init(struct frontend *);
void stream_open(struct conn *);
void stream_event(struct conn *, short what);
/* Queues the verifier's result for the peer. -1 if no request awaits one. */
int stream_result(struct conn *, const struct result *);

/* The same for a Delegated-Result, which is encoded. */
int stream_answer(struct conn *, const uint8_t *, size_t);
/* Queues a Notice, unless the same one still waits. */
void stream_notice(struct conn *, uint8_t flags);

/* conn.c: timeouts and closing. */
int64_t conn_limit(const void *);
void conn_evict(void *, enum eviction);
/* Sets when the peer must have finished its handshake or PDU; 0 for never. */
void conn_deadline(struct conn *, int64_t);
/* Ends the handshake: leaves the srclimit and enters CONN_OPEN. */
void conn_opened(struct conn *);
/* Frees the connection, and tells the verifier. */
void conn_close(struct conn *, enum cause);
/* Schedules the queued handshake steps, if there are any. */
void handshakes_resume(struct frontend *);

/* link.c: messages to the verifier. */
void link_init(struct frontend *);
/*
 * Sends a message after any batched requests, and frees the buffer. Unless it
 * is urgent it waits for other messages, to spare the verifier a wake-up.
 */
void link_send(struct frontend *, uint32_t type, struct buf *, bool urgent);
/* Sends the batch now, and not at the end of this pass. */
void link_flush_now(struct frontend *);
/* Sends the batch now, unless that many more bytes of PDUs fit in it. */
void link_make_room(struct frontend *, size_t);
void link_request(struct conn *, const struct request *);
void link_delegated(struct conn *, const uint8_t *pdu, size_t);
void link_flush(struct frontend *);
/* Schedules a MSG_LOAD. */
void link_note_load(struct frontend *);
/* Schedules pass_end, which writes results and sends the batch. */
void pass_schedule(struct frontend *);

/* psk.c or cert.c: the glue between transport.h and aved's messages. */
/* Returns a server for these settings and MSG_FILE contents, or NULL. */
struct transport_server *transport_configure(const struct settings *,
    const struct buf *files, struct error *);
/* Appends the peer's credentials, and returns MSG_HELLO or MSG_PIN. */
uint32_t transport_claim(struct transport *, struct buf *);
/* Takes the rest of MSG_ADMIT. 0 or -1. */
int transport_admit(struct transport *, struct cursor *);
/* Makes the handshake's next step fail. */
void transport_deny(struct transport *, enum denial);

#endif
