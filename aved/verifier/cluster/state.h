/* A node of a cluster, as the main thread sees it. No verdict waits for it. */
#ifndef CLUSTER_STATE_H
#define CLUSTER_STATE_H

#include "aved/verifier/cluster/txn.h"
#include "aved/verifier/verifier.h"

#define RECENT_HASHES 256
#define RUN_ID_LEN 8

/* A node's report on its own state, which it seals and keeps in etcd. */
struct report {
	struct position at;
	uint8_t store[STORE_ID_LEN];
	uint8_t run[RUN_ID_LEN];    /* new with each start */
	uint8_t newest[KEY_ID_LEN]; /* its current master key */
	uint8_t format;		    /* the highest ITEMS_FORMAT that it reads */
	enum sync_state sync;
	uint64_t number; /* rises with each report, and so with progress */
	int64_t time;
	char digest[DIGEST_TEXT_SIZE];
	/* When it asked for priority, as a generation; 0 if it has not. */
	uint64_t priority;
};

struct node {
	char name[NODE_NAME_SIZE];
	bool live, listed; /* etcd has its lease; its report */
	bool reported, unreadable;
	struct report report;
	struct position unchecked; /* a report that is ahead of us, if any */
	uint64_t confirmed;	   /* the last generation of ours that it has */
	int64_t last_progress;	   /* when its report last moved on */
	int64_t seen;		   /* by the wall clock, while live */
	uint8_t former_run[RUN_ID_LEN];
	unsigned int swaps; /* how often two run IDs have alternated */
	int64_t swapped;
	int64_t duplicate_until; /* until when two seem to have this name */
};

/* How this node's changes wait for a node that has priority. */
struct yielding {
	uint64_t priority;   /* in that node's report, or 0 if none has it */
	uint64_t generation; /* this node's, as of last_entry */
	int64_t last_entry, until;
	int64_t first_release; /* of revocations against that priority, or 0 */
	int64_t pause_from, pause; /* in which revocations wait for it */
};

struct cluster {
	struct verifier *verifier;
	struct cluster_shared shared;
	struct event tick;
	unsigned int ticks;
	int64_t started; /* when the wait for etcd began, at the start */
	unsigned int failed_starts;
	bool serving;	    /* it has caught up since the start, or given up */
	bool closed;	    /* to connections */
	bool commit_failed; /* of a change that the cluster made */

	struct lineage lineage;
	struct position recent[RECENT_HASHES]; /* by generation */
	enum sync_state sync;
	bool ahead_logged; /* it has logged and reported that a node is ahead */
	int64_t synced_at; /* when it last had all that etcd had */

	/* etcd's state, as the replicator last told it. */
	struct head head, tip;
	struct position found;
	uint64_t snapshot;
	int64_t contact;
	bool head_checked; /* a job has judged this head */
	unsigned int members, members_up;
	bool writable;		/* etcd would take a change */
	bool logged_unwritable; /* the log last said that it would not */
	char trouble[LEDGER_TEXT_MAX + 1];

	/* The node's own jobs: whether each is queued, and when it may be. */
	bool following, rekeying, snapshotting, saving, sharing;
	int64_t next_follow, next_rekey, next_snapshot, next_save;
	size_t bytes; /* of entries since the snapshot */
	bool wrote_last;
	struct yielding yielding;

	struct use_log uses;
	int64_t next_read, next_write; /* of that log, at the earliest */
	bool uses_unread;	       /* etcd may have pages that are new */
	bool uses_known; /* it has read to the tip since the start */

	struct node nodes[LEDGER_NODES_MAX];
	size_t nnodes;
	bool roster_changed;
	struct buf saved; /* the roster from the store, until the start */
	struct report own;
	uint64_t activity, cpu_ms; /* of the store's thread, at the last tick */
	TAILQ_HEAD(, job) confirming;
	struct event confirm_timer;
	struct ratelimit log_limit;
};

/* The replicator hears from etcd each second, unless it is cut off. */
#define CUT_OFF_TIME (5 * SECOND)

static inline struct cluster *
cluster_of(const struct ctl_request *ctl)
{
	return verifier_of(ctl)->cluster;
}

/* Microseconds since it last had all that etcd had. */
static inline int64_t
cluster_staleness(const struct cluster *c)
{
	return clock_now() - c->synced_at;
}

static inline bool
cluster_is_cut_off(const struct cluster *c)
{
	return c->contact == 0 || clock_now() - c->contact > CUT_OFF_TIME;
}

/* True if another node has changes that this one cannot get from etcd. */
static inline bool
cluster_has_node_ahead(const struct cluster *c)
{
	return c->shared.ahead.generation != 0;
}

/* The state to show and report: "behind" while a node is ahead of etcd. */
static inline enum sync_state
cluster_sync_state(const struct cluster *c)
{
	return c->sync == SYNC_FOLLOWING && cluster_has_node_ahead(c) ?
	    SYNC_BEHIND :
	    c->sync;
}

/* True if etcd would take a change now. */
static inline bool
cluster_etcd_is_healthy(const struct cluster *c)
{
	return c->writable && !cluster_is_cut_off(c);
}

/* link.c and show.c are on top. Each file calls only those below it here. */

/* schedule.c */
/* Starts the jobs that are due, and decides whether the node may serve. */
void cluster_review(struct cluster *);
void cluster_encode_roster(const struct cluster *, struct buf *);

/* priority.c: helping a change that keeps losing its race. */
/* Asks for priority or gives it up, and decides which jobs must wait. */
void priority_review(struct cluster *);
/* True if the job must wait for another node, as of that review. */
bool priority_holds(const struct job *);

/* confirm.c: answers the commands whose change the other nodes now have. */
void confirm_review(struct cluster *);

/* nodes.c: the other nodes, and their reports. */
/* Returns it, made if new; or NULL if there are too many. */
struct node *node_get(struct cluster *, const char *name);
void node_update(struct cluster *, const char *name, bool live,
    struct cursor report);
/* Applies a job's roster_changes to the list of known nodes. */
void nodes_update_roster(struct cluster *, struct cursor);
/* Works out anew what each node has confirmed, and whether one is ahead. */
void nodes_check(struct cluster *);
/* True if that node has changes of this cluster that etcd and this one lack. */
bool node_is_ahead(struct cluster *, const char *name);
/* Names, in the job, a node that may not read all of this release's items. */
void nodes_find_old(const struct cluster *, struct job *);
bool node_is_self(const struct cluster *, const struct node *);
/* True if the node's report proves that it has that generation of ours. */
bool node_confirms(const struct node *, uint64_t generation);
void report_send(struct cluster *);

#endif
