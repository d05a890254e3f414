/* A front end: TLS, framing and decoding. It has no keys and no files. */
#ifndef FRONTEND_H
#define FRONTEND_H

#include "aved/protocol.h"
#include "common/ave/pdu.h"
#include "common/daemon/role.h"
#include "common/daemon/conn_table.h"
#include "common/tls/transport.h"

/* Unanswered requests on one connection, and with the verifier in all. */
#define UNANSWERED_MAX 1024
#define IN_FLIGHT_MAX 4096
#define TRANSPORT_FILES 3

enum conn_state {
	CONN_HANDSHAKE,
	CONN_CLAIMED, /* waits for the verifier's judgement */
	CONN_OPEN,
	CONN_DRAINING, /* reads no more; sends the results that it owes */
	CONN_LINGERING /* discards input, so that no reset overtakes those */
};

struct conn {
	struct base_conn conn;
	struct frontend *fe;
	struct transport *tls; /* NULL until the peer says something */
	enum conn_state state;
	enum cause cause;    /* why it is draining */
	int64_t active;	     /* the last request or KeyUpdate */
	int64_t deadline;    /* for what the peer has begun, or 0 */
	struct buf in, out;  /* part of a request; results not yet written */
	uint32_t unanswered; /* requests with the verifier */
	bool more;	     /* TLS may hold input */
	bool partial_input;  /* part of a request or of a TLS record has come */
	bool blocked;	     /* waits for the socket to take output */
	bool queued, dirty;  /* on the list of that name */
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

	/* The requests of this pass, not yet sent. */
	uint8_t batch[CHAN_PAYLOAD_MAX];
	size_t batch_len, in_flight;
	struct conns queued; /* have input, and wait for their turn */
	struct conns dirty;  /* have results to write */
	struct event pass_end, handshake_timer, report;
	bool scheduled, reporting; /* pass_end and report are due */
	int64_t
	    handshakes_after; /* established traffic goes first until then */
};

/* Each file calls only those below it here. */

/* setup.c: the channel to the parent, whose arg is the front end. */
extern const struct chan_role frontend_parent_role;
void frontend_init(struct frontend *);

/* events.c: the sockets, and the verifier's answers. */
void events_init(struct frontend *);
/* Takes over the channel to the verifier. 0 or -1. */
int events_link(struct frontend *, int fd);

/* handshake.c */
void handshakes_init(struct frontend *);
/* Takes the next step now or, if it is costly, in its turn. */
void handshake_continue(struct conn *);

/* stream.c: requests in and results out. */
void streams_init(struct frontend *);
void stream_open(struct conn *);
void stream_event(struct conn *, short what);
/* Takes the verifier's answer to the oldest request. 0 or -1. */
int stream_result(struct conn *, const struct result *);

/* conn.c: a connection's time limits, and its end. */
int64_t conn_limit(const void *);
void conn_evict(void *, enum eviction);
/* Sets the time by which the peer must finish what it has begun, or 0. */
void conn_deadline(struct conn *, int64_t);
/* Moves it from the srclimit to CONN_OPEN. */
void conn_opened(struct conn *);
/* Frees it, and tells the verifier. */
void conn_close(struct conn *, enum cause);
/* Established traffic has been served: a costly step may follow. */
void handshakes_resume(struct frontend *);

/* link.c: what goes to the verifier. */
void link_init(struct frontend *);
/*
 * Sends a message and frees its buffer, after any requests that wait. One that
 * is not urgent waits for company, since waking the verifier costs more than
 * it.
 */
void link_send(struct frontend *, uint32_t type, struct buf *, bool urgent);
/* Sends the batch now, and not at the end of this pass. */
void link_flush_now(struct frontend *);
/* The same, unless that many bytes of PDUs still fit. */
void link_make_room(struct frontend *, size_t);
/* Adds a request to this pass's batch. */
void link_request(struct conn *, const struct request *);
void link_flush(struct frontend *);
/* Has the verifier told, soon, how much is in progress. */
void link_note_load(struct frontend *);
/* Has the writing and sending of this pass done at its end. */
void pass_schedule(struct frontend *);

/* psk.c or cert.c: what transport.h needs of aved's settings and messages. */
/* Returns a server for these settings and MSG_FILE contents, or NULL. */
struct transport_server *transport_configure(const struct settings *,
    const struct buf *files, struct error *);
/* Appends the peer's claim, and returns its message's type. */
uint32_t transport_claim(struct transport *, struct buf *);
/* Takes the rest of MSG_ADMIT. 0 or -1. */
int transport_admit(struct transport *, struct cursor *);
/* Has the next step end the handshake. */
void transport_deny(struct transport *, enum denial);

#endif
