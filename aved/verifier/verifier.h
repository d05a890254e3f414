/* The verifier: every key and every verdict. It trusts no front end. */
#ifndef VERIFIER_H
#define VERIFIER_H

#include <pthread.h>

#include "aved/verifier/cluster.h"
#include "aved/verifier/job/job.h"
#include "aved/verifier/log/access.h"
#include "aved/verifier/table/vault.h"
#include "common/ave/psk.h"
#include "common/daemon/chan.h"
#include "common/daemon/ctl_server.h"
#include "common/daemon/ratelimit.h"
#include "common/util/address.h"
#include "common/util/log.h"
#include "common/util/text.h"

#define LATENCY_BUCKETS 11
#define REPLAY_SLOTS 65536
/* With so many jobs, new clients wait in the kernel's queue. */
#define BUSY_DEPTH 32
/* The wall clock may be set, so a wait for an expiry is cut into seconds. */
#define EXPIRY_CHECK 1

enum session_state {
	SESSION_DENIED,	  /* kept only until the front end has closed it */
	SESSION_ADMITTED, /* has a TLS PSK; the client has yet to prove it */
	SESSION_OPEN,
	SESSION_REVOKED
};

/* A front end's connection, as far as the verifier has itself established. */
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
	int64_t since; /* when it was opened, or revoked */
	bool awaited;  /* a change is not done until it has closed */
};

struct front {
	struct verifier *verifier;
	struct chan chan;
	struct session **slots;
	size_t nslots;
	size_t by_state[SESSION_REVOKED + 1];
	struct event close_timer;      /* for closing revoked connections */
	uint32_t handshakes, requests; /* as it reports them */
};

extern const struct latency_bucket {
	int64_t limit; /* in microseconds */
	const char *text;
} latency_buckets[LATENCY_BUCKETS];

struct counts {
	uint64_t verdicts[CAUSES], handshakes[CAUSES], closes[CAUSES];
	uint64_t latencies[LATENCY_BUCKETS], latency_sum;
};

/* The store's thread. It has one job at a time, until that is in force. */
struct worker {
	struct store *store;
	struct sealer *sealer, *previous;
	pthread_mutex_t lock;
	pthread_cond_t wake;
	struct job *handed; /* under the lock */
	int wakeup[2];
	clockid_t clock; /* of its processor time */
	void (*confine)(void);

	struct watch watch;
	struct event apply, finish;
	TAILQ_HEAD(, job) waiting;
	struct job *current;
	bool finishing; /* it waits for revoked connections to close */
	size_t depth;
	/* Revocations that have had their dry run, and have yet to come. */
	unsigned int expected;
	struct event expected_timeout;
	struct event expiry;
	int64_t next_expiry, next_wipe;

	/* Either may be NULL. They may queue jobs, or hold them back. */
	void (*before_pick)(void *), (*after_job)(void *);
	void *hook_arg;
};

struct verifier {
	struct role role;
	struct settings settings, staged;
	struct table table;
	struct worker worker;
	struct cluster *cluster;
	bool in_cluster;
	bool refusing; /* all connections, since the keys may be out of date */
	bool configured; /* until then, it cannot know whether it is in one */
	struct ctl_server ctl_server;
	struct front fronts[FRONTENDS_MAX];
	TAILQ_HEAD(, session) sessions;
	size_t open, awaited;
	struct counts counts;
	struct access_log access;
	struct upkeep {
		struct event timer;
		struct key_stats key_stats;
		uint64_t activity; /* when it was last done */
		unsigned int rounds;
	} upkeep;
	int64_t backed_up;
	struct ratelimit refusals, denials, failures, successes;
	/* Stand-ins, so that an unknown name costs the work of a known one. */
	struct key decoy;
	struct dhchap_key decoy_ke;
	uint64_t binders[REPLAY_SLOTS];
};

/* setup.c: the channel to the parent, whose arg is the verifier. */
extern const struct chan_role verifier_parent_role;
/* Opens the store in the current folder, or exits. "previous" may be NULL. */
void verifier_open(struct verifier *, const uint8_t *master,
    const uint8_t *previous, const char *folder);
/* Reads every entity into the table, or exits. */
void verifier_load(struct verifier *);

/* front.c: the channels to the front ends. */
void fronts_init(struct verifier *);
int front_open(struct front *, int fd, bool certificate);

/* session.c */
/* Returns a denied session; NULL if the front end may not have that ticket. */
struct session *session_new(struct front *, conn_id_t);
void session_set_state(struct session *, enum session_state);
void session_revoke(struct session *);
/* Notes in the access log how an admitted one's handshake ended. */
void session_log_handshake(const struct session *, enum cause);
/* Counts a completed handshake as a success, and as a use of its key. */
void session_note_use(const struct session *);
/* A key is in use for as long as a connection that it opened lasts. */
void sessions_touch_keys(struct verifier *);
void session_free(struct session *);
/* Revokes each connection that its key no longer opens; returns how many. */
size_t sessions_revoke_invalid(struct verifier *);
/* A front's timer: expels it if it keeps a revoked connection. */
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

/* cause.c: naming, counting and logging what happens. */
enum {
	STAGE_HANDSHAKE = 1,
	STAGE_VERDICT = 2,
	STAGE_CLOSE = 4
};
const char *cause_name(enum cause);
const char *cause_text(enum cause);
/* The STAGE_s at which it can arise. */
int cause_stages(enum cause);
/* Counts a failure against an entity, which may be NULL. */
void cause_note_failure(struct entity *, enum cause, int64_t now);
/* Words that name a near miss, or "" for NULL, for the enclosing block. */
#define CAUSE_HINT(near) cause_hint((char[NQN_QUOTED_SIZE + 32]){ 0 }, near)
const char *cause_hint(char *to, const struct entity *near);

/* worker.c */
/* Starts the thread, which calls confine() before anything else. */
void worker_start(struct verifier *, void (*confine)(void));
void worker_submit(struct job *);
/* Starts a waiting job, if the thread is idle and one may start. */
void worker_start_next(struct verifier *);
/* Has the expiry timer go off by that time, at the latest. */
void worker_expire_at(struct worker *, int64_t when);
/* Has an entity's grace periods ended on time. */
void worker_watch_grace(struct verifier *, const struct entity *, struct kept);
/* Has the job give up, and takes the store for good; false if the job hangs. */
bool worker_stop(struct verifier *);
/* The milliseconds of processor time that the thread has had, or 0. */
uint64_t worker_cpu_ms(const struct worker *);

/* upkeep.c: what is done now and then, in the store's thread. */
void upkeep_init(struct verifier *);
/* Saves every last use. For a stop, with the store taken from its thread. */
void upkeep_finish(struct verifier *);
/* Renews the survey at once, if the table is small. */
void upkeep_refresh_stats(struct verifier *);

/* verbs.c: the commands of the control sockets. */
extern const struct ctl_server_ops verifier_ctl_server;

#endif
