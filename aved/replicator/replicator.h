/* The replicator keeps the encrypted ledger in etcd. It has no master key. */
#ifndef REPLICATOR_H
#define REPLICATOR_H

#include "aved/replicator/blob.h"
#include "aved/replicator/rpc.h"

/* Pieces of one blob that may be in transit at once. */
#define WINDOW 4

/* One etcd server. A login token is valid only at the member that gave it. */
struct etcd_member {
	struct server server;
	struct rpc login, probe;
	char token[TOKEN_SIZE];
	bool logged_in; /* the token is worth trying, or none is needed */
	uint64_t logins;
	int64_t next_login;
	bool probed;
	char error[LEDGER_TEXT_MAX + 1]; /* empty while the member answers */
};

struct observer {
	struct rpc poll;
	struct post watch;
	struct buf request;
	size_t member, scanned, received;
	uint64_t login; /* the member's "logins" when the watch began */
	int64_t began;
	/* The newest change seen by the watch, by reads, by the last poll. */
	int64_t watched_revision, read_revision, due_revision;
	uint64_t rollbacks; /* times that etcd's revision went back */
};

struct presence {
	struct rpc leasing, claiming, reporting;
	uint64_t run; /* random; identifies this process */
	int64_t lease;
	bool joined;	 /* the live key has been written */
	int polls;	 /* polls answered before joining */
	bool lease_late; /* send LEDGER_HEAD without waiting for a lease */
	int duplicate_score;
	bool has_duplicate; /* another node has our name */
	struct buf report;
	bool has_report, report_due;
};

/* A dummy write, to learn whether etcd would take a change. */
struct write_probe {
	struct rpc rpc;
	bool probed;
	char error[LEDGER_TEXT_MAX + 1]; /* empty while etcd takes writes */
};

struct sweeper {
	struct rpc rpc;
	struct name candidate;
	int sightings;
};

/* The state last sent to the verifier. */
struct notified {
	struct view view;
	struct buf health;
	bool head, behind, head_due;
};

/* One piece of a blob, being uploaded or fetched. */
struct transfer {
	struct rpc rpc; /* first: callbacks cast it to the transfer */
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

	/* The arguments and state of a write. */
	struct blob *blob;
	struct head old;
	bool replace;
	int64_t entry, marker; /* revisions that its comparisons expect */
	char refusal[LEDGER_TEXT_MAX + 1];
};

struct replicator {
	struct role role;
	struct chan verifier;
	int link; /* the verifier's socket, held until settings come */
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
	/* Called with each read of state/, before the rpc's own callback. */
	void (*state_read)(const struct rpc *, const struct answer *);

	struct view view;
	struct observer observer;
	struct presence presence;
	struct sweeper sweeper;
	struct notified notified;
	struct blobs blobs;
	struct task tasks[2]; /* [1] is for LEDGER_PUT_SNAPSHOT */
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
/* After a poll: restores the live key and the report if etcd lost them. */
void presence_repair(struct replicator *);
void presence_report(struct replicator *, const void *, size_t);
/* Either channel has closed: revokes the lease, if that is quick, and exits. */
void replicator_shutdown(void *, const char *why);

/* sweeper.c: removes uploads that will never be finished. */
void sweeper_init(struct replicator *);
void sweeper_run(struct replicator *);

/* notify.c: unsolicited messages to the verifier. */
/* Sends changes in the view. With may_wait, defers if the channel is full. */
void notify_changes(struct replicator *, bool may_wait);
void notify_health(struct replicator *);

/* requests.c */
extern const struct chan_role replicator_verifier_role;

/* task.c */
void task_init(struct task *, struct replicator *);
/* Runs a transaction on the task's own rpc, or on a transfer's. */
void task_call(struct task *, struct rpc *, struct txn *, rpc_callback *);
/* Stops the transfers. True if the task may start over; else ends the task. */
bool task_restart(struct task *);
/* Sends the verifier a message that holds only the task's serial. */
void task_signal(struct task *, uint32_t type);
/* Sends LEDGER_RESULT, and resets the task. */
void task_end(struct task *, enum ledger_outcome, const char *why);
/* Unless the outcome is LEDGER_DONE, ends the rpc's task and returns true. */
bool task_failed(struct rpc *, enum ledger_outcome);

/* fetch.c */
void fetch_start(struct task *);
/* Continues a fetch, as when the verifier's channel has drained. */
void fetch_resume(struct task *);

/* write.c */
void write_start(struct task *);
void page_start(struct task *);
void forget_start(struct task *, const char *node);

#endif
