/*
 * The path of handshakes and verdicts, in the main thread. It trusts no front
 * end, changes no key, and sees nothing of the store or of commands.
 */
#ifndef VERIFIER_AUTH_H
#define VERIFIER_AUTH_H

#include "aved/verifier/log/access.h"
#include "aved/verifier/log/cause.h"
#include "aved/verifier/table/table.h"
#include "aved/verifier/table/vault.h"
#include "common/ave/delegation.h"
#include "common/ave/psk.h"
#include "common/daemon/role.h"
#include "common/util/text.h"

#define LATENCY_BUCKETS 11
#define REPLAY_SLOTS 65536

enum session_state {
	SESSION_DENIED,	  /* kept only until the front end has closed it */
	SESSION_ADMITTED, /* has a TLS PSK; the client has yet to prove it */
	SESSION_OPEN,
	SESSION_REVOKED
};

/* A front end's connection, whose name and key the verifier has checked. */
struct session {
	conn_id_t conn_id;
	enum session_state state;
	uint64_t accepted, refused;
	size_t nqn_len;
	char nqn[NQN_SIZE]; /* NQNa */
	struct key key;	    /* that opened it */
	struct front *front;
	TAILQ_ENTRY(session) entry;
	struct address from;
	enum formula formula;
	int identity;
	const char *suite, *group;
	int64_t since;	     /* when it was opened, or revoked */
	bool extended;	     /* ALPN allows the PDUs of delegation */
	bool told_delegated; /* by its last Notice */
	bool awaited;	     /* a change is not done until it has closed */
};

struct front {
	struct auth *auth;
	struct chan chan;
	struct session **slots;
	size_t nslots;
	size_t by_state[SESSION_REVOKED + 1];
	struct event close_timer;      /* limits closing a revoked connection */
	uint32_t handshakes, requests; /* in progress, by its own report */
};

extern const struct latency_bucket {
	int64_t limit; /* in microseconds */
	const char *text;
} latency_buckets[LATENCY_BUCKETS];

struct counts {
	uint64_t verdicts[CAUSES], handshakes[CAUSES], closes[CAUSES];
	uint64_t latencies[LATENCY_BUCKETS], latency_sum;
};

struct auth {
	struct role *role;
	const struct settings *settings;
	const struct table *table;
	struct event *all_closed; /* goes off when "awaited" falls to 0 */
	bool refusing; /* all connections, since the keys may be out of date */
	struct front fronts[FRONTENDS_MAX];
	TAILQ_HEAD(, session) sessions;
	size_t open, awaited; /* sessions */
	struct event notice_timer;
	int64_t last_notice;
	bool key_ended; /* since then */
	struct counts counts;
	struct access_log access;
	struct ratelimit refusals, denials, failures, successes; /* log lines */
	/* Tried for an unknown name, so that timing does not reveal it. */
	struct key decoy;
	struct dhchap_key decoy_ke;
	uint64_t binders[REPLAY_SLOTS]; /* recent ones, against replays */
};

/* front.c: the channels to the front ends. */
void auth_init(struct auth *);
int front_open(struct front *, int fd, bool certificate);

/* session.c */
/* Returns a denied session; NULL if the ID is taken or a limit is reached. */
struct session *session_new(struct front *, conn_id_t);
void session_set_state(struct session *, enum session_state);
void session_revoke(struct session *);
/* Writes how an admitted session's handshake ended to the access log. */
void session_log_handshake(const struct session *, enum cause);
/* Counts a completed handshake as a success, and as a use of its key. */
void session_note_use(const struct session *);
/* Sets the last use of each open connection's key to now. */
void sessions_touch_keys(struct auth *);
void session_free(struct session *);
/* Revokes each connection that its key no longer opens; returns how many. */
size_t sessions_revoke_invalid(struct auth *);
/* For close_timer: drops a front end that keeps a revoked connection open. */
loop_callback sessions_close_timeout;

static inline struct session *
session_find(const struct front *f, conn_id_t conn_id)
{
	struct session *s;

	if (CONN_ID_SLOT(conn_id) >= f->nslots)
		return NULL;
	s = f->slots[CONN_ID_SLOT(conn_id)];
	return s != NULL && s->conn_id == conn_id ? s : NULL;
}

/* admit.c and verdict.c: handlers, whose arg is a front. */
int admit_hello(void *, struct message *);
int admit_pin(void *, struct message *);
int admit_opened(void *, struct message *);
int verdict_batch(void *, struct message *);

/* Gives a verdict on one request, counts it and logs a refusal. */
enum cause verdict_single(struct session *, const struct request *,
    struct result *, const struct keyrow **matched);
/* Does the counting and logging for a verdict that was reached elsewhere. */
struct result verdict_account(struct session *, const struct request *,
    struct entity *, enum cause);
/* Counts the time since a front end read that many requests. */
void verdict_time(struct auth *, uint64_t read_at, size_t);

/* delegation.c */
int delegation_request(void *front, struct message *);
/* True if a delegated entity's or family's own PSK opened the session. */
bool session_is_delegated(const struct session *);
/* Tells a session that has just opened that it is delegated, if it is. */
void delegation_opened(struct session *);
/* After a change: has Notices sent to the sessions that it concerns. */
void delegation_changed(struct auth *, bool may_end_key);
/* For notice_timer. */
loop_callback delegation_notify;

#endif
