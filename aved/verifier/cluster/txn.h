/* Agreeing on changes through etcd, in the store's thread. */
#ifndef TXN_H
#define TXN_H

#include "aved/verifier/cluster/exchange.h"
#include "aved/verifier/job/job.h"
#include "keystore/history.h"

/*
 * How this node's history compares with etcd's; sync.c describes each. Reports
 * carry these numbers, so they never change. Their order means nothing.
 */
enum sync_state {
	SYNC_UNKNOWN = 0,
	SYNC_FOLLOWING = 1,
	SYNC_BEHIND = 2,
	SYNC_NO_CLUSTER = 3,
	SYNC_LOST = 4,
	SYNC_OTHER_KEY = 5,
	SYNC_OTHER_CLUSTER = 6,
	SYNC_DIVERGED = 7,
	SYNC_AHEAD = 8,
	SYNC_EDITED = 9,
	SYNC_TOO_OLD = 10,
	SYNC_STUCK = 11,
	SYNC_STATES
};

/* Another node, which has changes of this cluster that etcd no longer has. */
struct node_ahead {
	char name[NODE_NAME_SIZE];
	uint64_t generation; /* 0 if there is no such node */
};

/* What the two threads share. The keys and the name never change. */
struct cluster_shared {
	struct exchange exchange;
	struct envelope_keys *keys; /* in the vault */
	char node[NODE_NAME_SIZE];
	/* The main thread sets it, under the exchange's lock. */
	struct node_ahead ahead;

	/* For the store's thread alone. */
	int64_t outage; /* since when etcd has been silent, or 0 */
	enum sync_state follow_state; /* after the last follow() job */
};

/* A job's transaction with the cluster. A retry keeps the first two groups. */
struct cluster_txn {
	struct cluster_shared *shared;
	int64_t began;
	int64_t deadline; /* for finding out what became of its entry, or 0 */
	unsigned int tries;
	bool publishes;	   /* its changes are to be an entry */
	struct buf roster; /* the known nodes' names */
	/* For the main thread; see priority.c. */
	bool has_priority; /* the node asks for it on this job's behalf */
	bool released;	   /* it waits no longer for another node's */

	/* The results of one try. */
	enum sync_state sync;
	struct head head; /* as last read from etcd */
	struct position found;
	int64_t fetched_at; /* when etcd had that head */
	uint64_t snapshot;
	struct buf entry; /* being made; or a snapshot for the main thread */
	struct buf roster_changes; /* ROSTER_ codes and names */
	size_t bytes;		   /* of the entry that it wrote or read */
	bool rekeys; /* the entry is to be under the current master key */
	bool agreed; /* the cluster has the change, even if our commit fails */
	bool forgot; /* roster_changes applies, though there is no entry */
	struct lineage lineage;
};

/* This node's place in the log of uses. While a job runs, it is the job's. */
struct use_log {
	struct head tip; /* etcd's, when the job was queued */
	bool may_write;
	enum {
		USES_READ,     /* there may be more to read */
		USES_LEVEL,    /* all is read */
		USES_SHARED,   /* and what was due is written */
		USES_LEFT_OVER /* or only some of it */
	} result;
	struct position at;  /* of the last page read; void if past the tip */
	size_t weight;	     /* of the pages read */
	unsigned int faults; /* since it last reached the tip */
};

enum {
	ROSTER_KNOWN,
	ROSTER_FORGOTTEN,
	ROSTER_CLEARED /* of all that etcd does not list; no name follows */
};

#define TXN_KEYS(j) ((j)->txn->shared->keys)
#define OWN_POSITION(j) (&store_lineage((j)->store)->at)

/* Each file calls only those below it here. */

/* verbs.c: jobs. */
job_function cluster_init, cluster_join, cluster_forget, cluster_rekey,
    cluster_snapshot, cluster_save_roster;

/* uses.c: a job that reads or writes a page. Its "result" is the use_log. */
job_function cluster_share_uses;

/* publish.c: the job's hooks in this thread. -1 sets its error or "retry". */
/* Before a change is worked out: makes sure that the node is up to date. */
int publish_prepare(struct job *);
/* Before it is committed: has the cluster agree on it. */
int publish(struct job *);
void publish_audit(struct job *, struct audit *);
void publish_finish(struct job *);
/* Ends a try that another entry has overtaken. Returns -1. */
int publish_try_again(struct job *);
/* Seals a head or a tip for that position. 0 or -1. */
int head_make(struct job *, enum envelope_kind, const struct position *,
    struct head *);

/* follow.c: a job that takes the next entry, or a snapshot. */
job_function follow;

/* snapshot.c. Both return 0 or -1. */
/* Seals the whole store, as being at that position. */
int snapshot_make(struct job *, const struct position *, struct buf *);
/*
 * Changes the store into the snapshot, with all entries since. Unless it is
 * joining, the node must be empty or part of that history.
 */
int snapshot_adopt(struct job *, bool joining);

/* sync.c */
/* True if the node cannot follow the cluster, and so refuses changes. */
bool sync_is_fault(enum sync_state);
enum sync_state sync_of_envelope(enum envelope_fault);
const char *sync_name(enum sync_state);
const char *sync_text(enum sync_state);
/* Says what to do about that node, and returns the text. */
#define ADVICE_SIZE (256 + 3 * NODE_NAME_SIZE)
const char *node_ahead_text(const struct node_ahead *, char text[ADVICE_SIZE]);
/* After txn_fetch(): -1, with the job's error set, if a node is ahead. */
int txn_refuse_if_behind(struct job *);
/* Fails the job, with that sync state and its text. Returns -1. */
int txn_refuse(struct job *, enum sync_state);

/* Asks the replicator. -1, with the job's error set, if etcd did not decide. */
int txn_request(struct job *, uint32_t type, struct buf *fields,
    const struct buf *blob, struct answer *);
/* Fetches that blob, and sets "sync" by etcd's head. 0 or -1. */
int txn_fetch(struct job *, uint32_t type, uint64_t generation,
    struct answer *);
/* Opens the entry after "at", and moves "at" past it. 0 or -1. */
int txn_open_entry(struct job *, struct buf *, struct position *at,
    struct cursor *);
/* True unless that master key had been replaced by that position. */
bool txn_accepts_key(const struct job *, const struct position *,
    const uint8_t *id);

#endif
