/*
 * A job: a command or a timer's task, as its function sees it in the store's
 * thread. One run of that function is a try; only a hook can ask for another.
 */
#ifndef JOB_H
#define JOB_H

#include "aved/verifier/table/table.h"
#include "common/daemon/ctl_request.h"
#include "keystore/store.h"

struct change {
	struct entity *old, *newer;
	struct kept kept;
};

struct job;

/* Does the work. 0, or -1 with the job's error set. */
typedef int job_function(struct job *);

/* Lets another module take part in a job. Returning -1 fails the try. */
struct job_hooks {
	/* In the store's thread. */
	int (*before_run)(struct job *);
	void (*audit)(struct job *, struct audit *);
	int (*interrupted)(struct job *);
	int (*before_commit)(struct job *);
	void (*after_try)(struct job *); /* committed or rolled back */
	/* In the main thread. */
	bool (*must_wait)(const struct job *);
	void (*applied)(struct job *);
	void (*requeued)(struct job *);
	void (*free)(struct job *);
};

struct job {
	struct ctl_request ctl;	       /* first: a request is its job */
	struct job_sched *sched;       /* see worker.h */
	const struct job_hooks *hooks; /* or NULL */
	struct cluster_txn *txn;       /* the hooks' own state */
	bool retry;		       /* a hook wants it run again */
	job_function *run;
	void *result; /* where a job without a client puts what it finds */

	int64_t now;
	char ave[NQN_SIZE];
	/* A node of the cluster that may not read format 3, if there is one. */
	struct {
		char name[NODE_NAME_SIZE];
		bool certain; /* it has said so */
	} old_node;
	const struct table *table;
	struct store *store;
	struct sealer *sealer, *previous;

	size_t advice;		 /* warnings so far */
	atomic_bool stopping;	 /* the verifier is stopping */
	atomic_bool interrupted; /* this try is in vain; a hook says why */

	/* A listing goes a page at a time, so a slow reader holds little. */
	char page_last[NQN_SIZE];
	int64_t page_last_id;
	size_t page_items;

	uint64_t version;	  /* of the rows that it writes */
	struct revision revision; /* once its changes are made */
	bool writing;
	struct change *changes;
	size_t nchanges, changes_cap;
	/* Not in slices, between which a family could admit a wrong name. */
	bool apply_at_once;
};

/* job.c */

/* For each step of long work. 0; or -1 if the job should give up, and why. */
int job_check_cancel(struct job *);
/* Counts a warning, and returns false once there have been too many. */
#define ADVICE_MAX 20
bool job_may_advise(struct job *);
/* True if the command names a family. */
bool job_on_family(const struct job *);
/* These two are true unless the job's socket has a scope that hides them. */
bool job_sees(const struct job *, const struct entity *);
bool job_sees_key(const struct job *, const struct keyrow *);
/* Fails if that scope does not cover the name. 0 or -1. */
int job_check_scope(struct job *, const char *nqn);
/* The same, and fails under a scope if the name is delegated. */
int job_check_change(struct job *, const char *nqn);
/* A family's title for a warning; a scope hides its prefix. */
#define FAMILY_TITLE(j, e) (job_sees(j, e) ? ENTITY_TITLE(e) : "a family")
/* Returns the entity or family that it names; or NULL, with the error set. */
struct entity *job_entity(struct job *);
/* A set of the table's entities. Adding NULL does nothing. 0 or -1. */
int entity_set_add(struct job *, struct index *set, struct entity *);
bool entity_set_has(const struct job *, const struct index *,
    const struct entity *);

/* change.c: writing into the job's transaction. */
/* Replaces old with the record. Either may be NULL. 0 or -1. */
int job_change(struct job *, struct entity *old, struct record *);
/* The same, but the record keeps its version. */
int job_put(struct job *, struct entity *old, const struct record *);
/* The same with a finished entity, which it takes over. */
int job_replace(struct job *, struct entity *old, struct entity *, struct kept);
/* Adds a line to the audit trail. 0 or -1. */
int job_audit(struct job *, const char *action, const char *nqn,
    const char *detail);
/* Begins its transaction, unless it has or is a dry run. 0 or -1. */
int job_begin(struct job *);

/* Marks the job's error as the keystore's. Returns -1. */
int job_store_failed(struct job *);

/* What the main thread needs to put a committed job in force. */
struct commit {
	/* Larger indexes, where the table's are too small. */
	struct index names, pins, families, key_counts;
	int64_t backed_up;
};

/* transact.c: runs a job, and commits all of its changes or none. */
void job_transact(struct job *, struct commit *);

#endif
