/* The queue of jobs and the store's thread, as the main thread sees them. */
#ifndef VERIFIER_WORKER_H
#define VERIFIER_WORKER_H

#include "aved/verifier/auth/auth.h"
#include "aved/verifier/job/job.h"

/* With so many jobs, new clients wait in the kernel's queue. */
#define BUSY_DEPTH 32
/* The wall clock may be set, so a wait for an expiry is cut into seconds. */
#define EXPIRY_CHECK 1

/* Which waiting job goes first; see worker.c. */
enum urgency {
	URGENCY_NONE,
	URGENCY_BULK_REVOCATION, /* may take keys from many entities */
	URGENCY_REVOCATION,	 /* may take one from one entity or family */
	URGENCY_CATCH_UP	 /* no change can be made before it */
};

/* The part of a job that only the main thread may touch. */
struct job_sched {
	TAILQ_ENTRY(job) entry;
	struct worker *worker;
	void (*done)(struct job *); /* called once the changes are in force */
	enum urgency urgency;
	bool overdue;  /* it has waited for one try of another job */
	size_t closed; /* connections that it revoked */
};

/* The store's thread has one job at a time, until the table has its changes. */
struct worker {
	struct role *role;
	const struct settings *settings;
	struct table *table;
	struct auth *auth;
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
	struct commit commit; /* of the current job */
	size_t applied;	      /* how many of its changes the table has */
	bool ended_key;	      /* one of those may have ended a key */
	bool finishing;	      /* it waits for revoked connections to close */
	size_t depth;
	/* Revocations whose dry run is done. Other jobs wait for them. */
	unsigned int expected;
	struct event expected_timeout;
	struct event expiry;
	int64_t next_expiry;
	int64_t backed_up; /* when the last backup was made, or 0 */

	/* Either may be NULL. They may queue jobs, or hold them back. */
	void (*before_pick)(void *), (*after_job)(void *);
	void *hook_arg;
};

struct job *job_new(struct worker *, job_function *,
    void (*done)(struct job *));
void job_free(struct job *);
/* Starts the thread, which calls confine() before anything else. */
void worker_start(struct worker *, void (*confine)(void));
void worker_submit(struct job *);
/* Starts a waiting job, if the thread is idle and one may start. */
void worker_start_next(struct worker *);
/* Has the expiry timer go off by that time, at the latest. */
void worker_expire_at(struct worker *, int64_t when);
/* Sets the expiry timer for the outgoing keys in an entity's changed rows. */
void worker_watch_grace(struct worker *, const struct entity *, struct kept);
/* Cancels the job, and takes the store from its thread; false if it hangs. */
bool worker_stop(struct worker *);
/* The milliseconds of processor time that the thread has had, or 0. */
uint64_t worker_cpu_ms(const struct worker *);

#endif
