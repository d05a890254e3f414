/* The messages between aved's processes. */
#ifndef PROTOCOL_H
#define PROTOCOL_H

#include "common/ave/tlsnames.h"
#include "common/daemon/capacity.h"
#include "common/daemon/door.h"
#include "common/nvme/nqn.h"
#include "common/util/buf.h"

/* One certificate front end comes after the most that prefork allows. */
#define PREFORK_MAX 16
#define FRONTENDS_MAX (PREFORK_MAX + 1)

enum {
	/* From the parent to a child. Settings are staged until MSG_APPLY. */
	MSG_SETTINGS = 1, /* struct settings */
	MSG_LISTENER,	  /* a socket; to the verifier, with "read-only" */
	MSG_FILE,  /* a file: the certificate, then the key, then the CA */
	MSG_CHECK, /* answered by MSG_CHECKED */
	MSG_APPLY, /* answered by MSG_APPLIED */
	MSG_DISCARD,
	MSG_LINK, /* a socket; to the verifier, with number and "certificate" */
	MSG_ROSTER, /* struct troubles; records of processes, then listeners */
	MSG_RELOADED, /* "failed", and text */

	/* From a child to the parent. */
	MSG_READY,   /* its sandbox, in words */
	MSG_CHECKED, /* text: empty, or what is wrong */
	MSG_APPLIED,
	MSG_RELOAD,
	MSG_VERBOSE, /* 0 or 1 */
	MSG_EXPEL,   /* a front end's number */

	/* From a front end to the verifier. Most begin with a ticket. */
	MSG_HELLO,    /* address, suites, two hashes, identities and binders */
	MSG_PIN,      /* address, and a certificate's hash */
	MSG_OPENED,   /* suite and group */
	MSG_REQUESTS, /* a time, then a ticket and a request, repeated */
	MSG_CLOSED,   /* address, cause and text */
	MSG_LOAD,     /* no ticket: handshakes and requests in progress */

	/* From the verifier to a front end. */
	MSG_ADMIT,   /* to a hello: the identity's number, suite and TLS PSK */
	MSG_DENY,    /* enum denial */
	MSG_RESULTS, /* a ticket, ID, AuthRes and reason, repeated */
	MSG_REVOKE   /* answered by MSG_CLOSED */
};

/* As much of a cause as the peer may learn. */
enum denial {
	DENY_KEY,
	DENY_SUITE,
	DENY_FULL
};

/* In MSG_RESULTS: the connection was revoked, and gets no result. */
#define AUTHRES_WITHHELD 0

/* Why a connection or a request fared as it did. The wire never tells. */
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
	CAUSES
};

/* What the children need of the configuration. It has no pointers. */
struct settings {
	char nqn[NQN_SIZE];
	char suites[TLS_LIST_SIZE], groups[TLS_LIST_SIZE];
	uint32_t idle_timeout; /* seconds, or 0 for never */
	uint32_t max_connections;
	uint32_t formulas;     /* a set of enum formula */
	uint32_t operator_uid; /* may use the control socket, as root may */
	uint8_t psk_only, verbose;
	uint8_t running; /* others serve: a bad file must not end them */
	struct capacity capacity;
};

/* Takes the whole of MSG_SETTINGS. 0 or -1. */
static inline int
settings_decode(struct cursor *c, struct settings *s)
{
	get_copy(c, s, sizeof(*s));
	s->nqn[NQN_MAX] = '\0';
	s->suites[TLS_LIST_SIZE - 1] = s->groups[TLS_LIST_SIZE - 1] = '\0';
	return cursor_done(c) ? 0 : -1;
}

#endif
