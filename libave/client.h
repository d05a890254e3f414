/* The inside of a libave handle. */
#ifndef CLIENT_H
#define CLIENT_H

#include <openssl/ssl.h>

#include "common/ave/delegation.h"
#include "common/ave/psk.h"
#include "common/ave/tlsnames.h"
#include "common/nvme/nqn.h"
#include "common/util/address.h"
#include "common/util/clock.h"
#include "libave/ave.h"
#include "libave/failover.h"

#define RECORD_MAX 16384

struct server {
	char nqn[NQN_SIZE];
	struct address address;
	bool other_suite; /* it refused our first cipher suite */
	bool removed;	  /* freed by the next ave_process() */
};

/* A request, kept encoded until it is answered so that it can be resent. */
struct pending {
	ave_callback *callback; /* NULL once called or cancelled */
	void *arg;
	int64_t deadline;
	struct buf *extra; /* its Delegated-Request, or NULL */
	uint16_t len;	   /* 0 once the request is complete */
	uint8_t pdu[PDU_REQUEST_MIN + 2 * HASH_MAX + NQN_MAX];
};

enum link_state {
	LINK_DOWN,
	LINK_DIALING, /* waits for ave_dialed() */
	LINK_CONNECTING,
	LINK_HANDSHAKE,
	LINK_UP
};

struct ave {
	char nqn[NQN_SIZE];
	struct key key;
	bool certificate;
	char server_name[256];
	int identity_version;
	enum formula formula;
	char suites[TLS_LIST_SIZE];
	int64_t timeout, keepalive;
	ave_dialer *dialer;
	void *dialer_arg;
	bool offers_delegation;
	ave_listener *listener;
	void *listener_arg;
	struct server *servers;
	size_t nservers, servers_cap, removed;

	/* Requests by ID: first..unsent were sent, unsent..next were not. */
	struct pending *ring;
	size_t ring_size;
	uint64_t first, unsent, next;
	uint64_t expired_before; /* lower IDs have timed out */

	enum link_state state;
	bool persistent; /* stay connected, even with nothing to ask */
	bool processing, dial_pending;
	bool outdated; /* the connection was made with other settings */
	uint64_t cancel_before; /* lower IDs were another entity's */
	int fd, events;
	size_t current;	  /* index into servers */
	int64_t due;	  /* when to dial, or to give up on this server */
	int64_t idle_due; /* when to dial if no request waits */
	int64_t now;	  /* when this ave_process() began */
	int64_t dialed_at, up_since, last_sent;
	struct address dialed_for;
	bool answered; /* a result came on this connection */
	bool retried_suite;
	bool extended;		  /* ALPN allows the PDUs of delegation */
	bool delegated;		  /* by the last Notice */
	struct ave_answer answer; /* while its callback runs */
	bool closed_unanswered;	  /* the last connection had no result */
	size_t tried, rejections; /* servers in this round */
	unsigned int backoffs;	  /* since the last result */
	struct failover failover;
	uint64_t timed; /* the request whose result is being timed, or 0 */
	int64_t timed_at;
	unsigned long rounds_failed;
	int last_status;
	struct error err;

	SSL_CTX *ctx;
	BIO_METHOD *method;
	SSL *ssl;
	SSL_SESSION *session;
	char identity[IDENTITY_MAX + 1];
	int alert, socket_error;
	bool updating; /* a KeyUpdate has yet to be written */
	struct buf out;
	uint8_t in[PDU_REPLY_MAX];
	size_t in_len;
};

/* Records an error's text, and evaluates to the status. */
#define failure(a, status, ...) (fail(&(a)->err, __VA_ARGS__), (status))

/* AVE_OK if the handle has a key and a server. */
static inline int
client_usable(struct ave *a)
{
	if (a->key.len == 0 && !a->certificate)
		return failure(a, AVE_ERR_ARGUMENT,
		    "no key or certificate is set");
	if (a->nservers <= a->removed)
		return failure(a, AVE_ERR_ARGUMENT, "no server is set");
	return AVE_OK;
}

/*
 * Asks for a new connection; other_entity also cancels the requests. The caller
 * may be a callback, so the work is left to ave_process().
 */
static inline void
link_outdate(struct ave *a, bool other_entity)
{
	/* Even if the link is down, so that a new key skips the back-off. */
	a->outdated = a->dialed_at != 0;
	if (other_entity)
		a->cancel_before = a->next;
}

/* helpers.c */
/* Converts a caller's request. 0, or -1 if it is invalid. */
int request_import(struct request *, const struct ave_request *,
    struct error *);

/* queue.c */
/* Moves unsent requests to the output buffer, up to one TLS record. */
void queue_fill(struct ave *);
/* Takes bytes from the server. AVE_OK or AVE_ERR_PROTOCOL. */
int queue_receive(struct ave *, const uint8_t *, size_t);
/* Fails every request before that ID. */
void queue_fail(struct ave *, uint64_t end, int status);
/* Fails the requests whose time is up. Those sent still await their results. */
void queue_expire(struct ave *);
/* Frees the memory that a burst took, if no request waits. */
void queue_shrink(struct ave *);
/* True if a request has been unanswered for twice the timeout. */
bool queue_stuck(const struct ave *);
/* The next time limit of a request, or INT64_MAX. */
int64_t queue_deadline(const struct ave *);

/* tls.c. These return a status, or POLLIN or POLLOUT to wait for. */
int tls_setup(struct ave *);
int tls_begin(struct ave *);
int tls_do_handshake(struct ave *);
int tls_receive(struct ave *, uint8_t *, size_t *len);
/* Writes the output buffer. */
int tls_send(struct ave *);
void tls_end(struct ave *, bool close_notify);

/* openssl.c, or libressl.c where there are no PSKs. */
/* AVE_OK if this build can do PSKs and KeyUpdate. */
int tls_require_openssl(struct ave *);
int tls_offer_psk(struct ave *, enum hash suite);
int tls_update_key(struct ave *);
/* True if there may be input that the socket no longer shows. */
bool tls_buffered(struct ave *);

#endif
