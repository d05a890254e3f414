/* The replicator: it keeps the verifier's ledger in etcd, and can read none. */
#ifndef REPLICATOR_H
#define REPLICATOR_H

#include "aved/replicator/blob.h"
#include "aved/replicator/rpc.h"

/* Pieces of one blob that are on their way at once. */
#define WINDOW 4

/* A token is good only at the member that gave it. */
struct etcd_member {
	const struct address *address;
	struct rpc login, probe;
	char token[TOKEN_SIZE];
	bool logged_in; /* the token is worth trying, or none is needed */
	uint64_t logins;
	int64_t next_login;
	bool probed;
	char error[LEDGER_TEXT_MAX + 1]; /* empty while it answers */
};

struct observer {
	struct rpc poll;
	struct post watch;
	struct buf request;
	size_t member, scanned, received;
	uint64_t login; /* whose token the watch bears */
	int64_t began;
	/* Changes that the watch has brought, that reads saw, and that are due.
	 */
	int64_t watched_revision, read_revision, due_revision;
	uint64_t rollbacks; /* counts rollbacks */
};

struct presence {
	struct rpc leasing, claiming, reporting;
	uint64_t run; /* tells this process from others of the same node */
	int64_t lease;
	bool joined;	 /* it has been live */
	int polls;	 /* that were answered before that */
	bool lease_late; /* the head is told without waiting for the lease */
	int duplicate_score;
	bool has_duplicate; /* another node has our name */
	struct buf report;
	bool has_report, report_due;
};

/* Finds out whether etcd would take a change. */
struct write_probe {
	struct rpc rpc;
	bool probed;
	char error[LEDGER_TEXT_MAX + 1]; /* empty while it would */
};

struct sweeper {
	struct rpc rpc;
	struct name candidate;
	int sightings;
};

/* What the verifier has been told. */
struct notified {
	struct view view;
	struct buf health;
	bool head, behind, head_due;
};

/* A piece on its way. */
struct transfer {
	struct rpc rpc; /* first, so that a call is its transfer */
	size_t number;
	struct buf bytes;
	bool arrived;
};

/* One of the verifier's requests. */
struct task {
	struct replicator *r;
	uint32_t serial; /* 0 while there is none */
	uint32_t type;
	int64_t timeout;
	struct rpc rpc;
	struct transfer transfers[WINDOW];
	struct label label;
	size_t started, moved; /* pieces */
	int restarts;

	/* What a fetch found. */
	struct head head;
	uint64_t snapshot;
	uint64_t broken; /* the nonce of a blob that lacked a piece */
	bool delivering;

	/* What a write brought. */
	struct blob *blob;
	struct head old;
	bool replace;
	int64_t entry, marker; /* the revisions that it depends on */
	char refusal[LEDGER_TEXT_MAX + 1];
};

struct replicator {
	struct role role;
	struct chan verifier;
	int link; /* its socket, until there are settings */
	bool started, stopping;
	struct etcd_settings settings;
	struct buf files[ETCD_FILES];
	struct {
		struct etcd_settings settings;
		struct buf files[ETCD_FILES];
	} staged;
	struct event tick;

	struct http http;
	struct etcd_member members[ETCD_MEMBERS_MAX];
	size_t preferred;
	struct write_probe write_probe;
	LIST_HEAD(, rpc) calls;
	/* Gets each answer that has read state/, before the call's own
	 * callback. */
	void (*state_read)(const struct rpc *, const struct answer *);

	struct view view;
	struct observer observer;
	struct presence presence;
	struct sweeper sweeper;
	struct notified notified;
	struct blobs blobs;
	struct task tasks[2]; /* by "puts a snapshot" */
};

#define TXN(r, state) \
	((struct txn){ .prefix = (r)->settings.prefix, .reads_state = (state) })

/* setup.c */
extern const struct chan_role replicator_parent_role;
void replicator_init(struct replicator *);

/* members.c: which members answer, and whether etcd takes writes. */
void members_init(struct replicator *);
void members_probe(struct replicator *);

/* observer.c: keeps the view current. */
void observer_init(struct replicator *);
void observer_poll(struct replicator *);

/* presence.c: this node's lease, live key and report. */
void presence_init(struct replicator *);
void presence_renew(struct replicator *);
/* After a poll: puts back what etcd has lost. */
void presence_repair(struct replicator *);
void presence_report(struct replicator *, const void *, size_t);
/* Either channel has closed: revokes the lease, if that is quick, and exits. */
void replicator_shutdown(void *, const char *why);

/* sweeper.c: removes uploads that will never be finished. */
void sweeper_init(struct replicator *);
void sweeper_run(struct replicator *);

/* notify.c: what the verifier is told unasked. */
/* Tells what has changed in the view, unless it may wait for room and must. */
void notify_changes(struct replicator *, bool may_wait);
void notify_health(struct replicator *);

/* requests.c */
extern const struct chan_role replicator_verifier_role;

/* task.c */
void task_init(struct task *, struct replicator *);
/* Has the task's own call, or a transfer's, run a transaction. */
void task_call(struct task *, struct rpc *, struct txn *, rpc_callback *);
/* Stops its pieces, and says whether it may begin again. If not, it ends. */
bool task_restart(struct task *);
/* Sends a message that is only the serial. */
void task_signal(struct task *, uint32_t type);
/* Sends the result, and frees all. */
void task_end(struct task *, enum ledger_outcome, const char *why);
/* Ends the task of a call that was not done; true if so. */
bool task_failed(struct rpc *, enum ledger_outcome);

/* fetch.c */
void fetch_start(struct task *);
/* There is room on the channel. */
void fetch_resume(struct task *);

/* write.c */
void write_start(struct task *);
void forget_start(struct task *, const char *node);

#endif
