/* The messages between aved's processes. */
#ifndef PROTOCOL_H
#define PROTOCOL_H

#include "common/ave/tlsnames.h"
#include "common/daemon/conf.h"
#include "common/daemon/messages.h"
#include "common/daemon/conn_table.h"
#include "common/nvme/nqn.h"
#include "common/util/buf.h"

/* The most PSK front ends, and one for certificates. */
#define FRONTENDS_MAX (PREFORK_MAX + 1)
#define NODE_NAME_SIZE 64

enum {
	ROLE_VERIFIER,
	ROLE_FRONTEND,
	ROLE_CERTFRONT,
	ROLE_REPLICATOR
};

/* The verifier inherits the master keys as descriptors from ROLE_EXTRA_FD. */
enum {
	MASTER_CURRENT,
	MASTER_PREVIOUS, /* closed if there is none */
	MASTER_KEYS
};
_Static_assert(MASTER_KEYS <= CHILD_EXTRA_FDS, "a descriptor for each key");

static inline const char *
master_name(size_t which)
{
	return which == MASTER_PREVIOUS ? "previous master key" : "master key";
}

/*
 * MSG_FILE brings a certificate front end its certificate, key and CA, and the
 * verifier its access log.
 */
enum {
	/* From a front end to the verifier. Most begin with a conn_id. */
	MSG_HELLO =
	    MSG_OWN,  /* address, suites, two hashes, identities and binders */
	MSG_PIN,      /* address, and a certificate's hash */
	MSG_OPENED,   /* suite and group; a byte 1 if ALPN allows delegation */
	MSG_REQUESTS, /* a time, then pairs of conn_id and request */
	MSG_CLOSED,   /* address, cause and text */
	MSG_LOAD,     /* no conn_id: handshakes and requests in progress */

	/* From the verifier to a front end. */
	MSG_ADMIT,   /* for MSG_HELLO: identity number, suite, TLS PSK */
	MSG_DENY,    /* enum denial */
	MSG_RESULTS, /* conn_id, ID, AuthRes and reason, repeated */
	MSG_REVOKE,  /* answered by MSG_CLOSED */

	/* Only about a connection on which ALPN allows delegation. */
	MSG_DELEGATED,	/* from a front end: a time, and a Delegated-Request */
	MSG_ANSWER,	/* its Delegated-Result, or none if it is withheld */
	MSG_NOTICE,	/* to a front end: NOTICE_ flags */
	MSG_LEDGER = 40 /* ledger.h numbers its own from here */
};

/* Why a handshake is denied, in no more detail than the peer may learn. */
enum denial {
	DENY_KEY,
	DENY_SUITE,
	DENY_FULL
};

/* In MSG_RESULTS: the connection was revoked, and gets no result. */
#define AUTHRES_WITHHELD 0

/* The outcome of a connection or request, for logs and metrics only. */
enum cause {
	CAUSE_OK,
	/* A front end finds these. */
	CAUSE_HANGUP,
	CAUSE_TLS,
	CAUSE_NO_PSK,
	CAUSE_TIMEOUT,
	CAUSE_CROWDED,
	CAUSE_IDLE,
	CAUSE_BAD_PDU,
	CAUSE_REVOKED,
	CAUSE_LAST_OF_FRONTEND = CAUSE_REVOKED,
	/* The verifier finds these. */
	CAUSE_UNKNOWN,
	CAUSE_LETTER_CASE,
	CAUSE_DISABLED,
	CAUSE_DAMAGED,
	CAUSE_NO_SECRET,
	CAUSE_WRONG_RESPONSE,
	CAUSE_BAD_HASH,
	CAUSE_MALFORMED,
	CAUSE_BAD_IDENTITY,
	CAUSE_OTHER_AVE,
	CAUSE_SUITE,
	CAUSE_NO_KEY,
	CAUSE_WRONG_PSK,
	CAUSE_REPLAY,
	CAUSE_UNPINNED,
	CAUSE_FULL,
	CAUSE_STALE,
	CAUSE_UNDELEGATED,
	CAUSES
};

/* MSG_SETTINGS for verifier and front ends. Raw bytes, so no pointers. */
struct settings {
	char nqn[NQN_SIZE];
	char suites[TLS_LIST_SIZE], groups[TLS_LIST_SIZE];
	uint32_t idle_timeout; /* seconds, or 0 for never */
	uint32_t max_connections;
	uint32_t formulas; /* a set of enum formula */
	uint32_t psk_only;
	char node[NODE_NAME_SIZE]; /* empty outside a cluster */
	uint32_t max_stale;	   /* seconds, or 0 for never */
};

/* Decodes the body of MSG_SETTINGS. 0 or -1. */
static inline int
settings_decode(struct cursor *c, struct settings *s)
{
	get_copy(c, s, sizeof(*s));
	s->nqn[NQN_MAX] = s->node[NODE_NAME_SIZE - 1] = '\0';
	s->suites[TLS_LIST_SIZE - 1] = s->groups[TLS_LIST_SIZE - 1] = '\0';
	return cursor_done(c) ? 0 : -1;
}

#endif
