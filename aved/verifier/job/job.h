/* A command on its way through the verifier, and the changes that it makes. */
#ifndef JOB_H
#define JOB_H

#include "aved/verifier/table/table.h"
#include "common/daemon/ctl_request.h"
#include "keystore/store.h"

struct change {
	struct entity *old, *newer;
	struct kept kept;
};

/* What a look at every key finds. */
struct key_stats {
	int64_t oldest; /* when that key was made, or 0 */
	size_t outgoing, in_use,
	    ending_in_use; /* each a part of the one before */
};

/* Which waiting job goes first; see worker.c. */
enum urgency {
	URGENCY_NONE,
	URGENCY_BULK_REVOCATION, /* may take keys from many entities */
	URGENCY_REVOCATION,	 /* may take one from one entity or family */
	URGENCY_CATCH_UP	 /* no change can be made before it */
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
	bool (*must_wait)(struct job *);
	void (*applied)(struct job *);
	void (*requeued)(struct job *);
	void (*free)(struct job *);
};

struct job {
	struct ctl_request ctl; /* first, so that a call is its job */
	TAILQ_ENTRY(job) entry;
	struct verifier *verifier;     /* for the main thread alone */
	const struct job_hooks *hooks; /* or NULL */
	struct cluster_txn *txn;       /* the hooks' own state */
	bool retry;		       /* a hook wants it run again */
	job_function *run;
	/* Called in the main thread once the changes are in force. */
	void (*done)(struct job *);
	enum urgency urgency;
	bool overdue; /* it has waited for one try of another job */

	int64_t now;
	char ave[NQN_SIZE];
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
	size_t nchanges, changes_cap, applied;
	/* Between slices, a family could admit a name that it never should. */
	bool apply_at_once;
	/* Larger ones, if the table's are too small. */
	struct index names, pins, families, key_counts;
	size_t closed; /* connections that it revoked */
	int64_t next_expiry, backed_up;
	struct key_stats key_stats;
};

/* job.c */
struct job *job_new(struct verifier *, job_function *,
    void (*done)(struct job *));
void job_free(struct job *);
/* Readies a job for its next try. */
void job_rewind(struct job *);
/* For each step of long work. 0; or -1 if the job should give up, and why. */
int job_check_cancel(struct job *);
/* Counts a warning of advice, and says whether there is room for it. */
#define ADVICE_MAX 20
bool job_may_advise(struct job *);
/* True if the command names a family. */
bool job_on_family(const struct job *);
/* Returns the entity or family that it names; or NULL, with the error set. */
struct entity *job_entity(struct job *);
/* A set of the table's entities. Adding NULL does nothing. 0 or -1. */
int entity_set_add(struct job *, struct index *set, struct entity *);
bool entity_set_has(const struct job *, const struct index *,
    const struct entity *);

/* change.c: in the store's thread. Nothing happens unless all of it does. */
/* Replaces old with the record. Either may be NULL. 0 or -1. */
int job_change(struct job *, struct entity *old, struct record *);
/* The same for a record that has its version, and an entity that it takes over.
 */
int job_put(struct job *, struct entity *old, const struct record *);
int job_replace(struct job *, struct entity *old, struct entity *, struct kept);
/* Adds a line to the audit trail. 0 or -1. */
int job_audit(struct job *, const char *action, const char *nqn,
    const char *detail);
/* Begins its transaction, unless it has or is a dry run. 0 or -1. */
int job_begin(struct job *);
/* Nothing may fail after the commit, so the table's room is found first. */
int job_reserve_indexes(struct job *);
void job_drop_changes(struct job *);
/* Says where the job's error came from. Returns -1. */
int job_store_failed(struct job *);

/* transact.c: runs a job, and commits what it changed or forgets all of it. */
void job_transact(struct job *);

/* keys.c: changing a record's keys. Both return 0 or -1. */
int put_key(struct job *, struct record *, const char *peer,
    const struct key *);
/* Makes the key that this one replaces, or its stand-in, the outgoing one. */
int begin_grace(struct job *, struct record *, const char *peer,
    const struct key *);
/* True if that would drop a third key, and so lock someone out. */
bool grace_is_running(const struct job *, const struct record *,
    const char *peer, const struct key *);
/* The first word of the commands for such a key. */
const char *key_noun(const struct record *, enum key_kind);
/* Adds what happened to a key to the audit trail. 0 or -1. */
int audit_key(struct job *, const struct record *, enum key_kind,
    const char *verb, const char *peer, uint32_t grace);

/* advice.c: warns about what the changes so far enrol. */
void job_advise(struct job *);
/* Warns if a family of that table admits a name that is removed. */
void advise_still_admitted(struct job *, const struct table *, const char *nqn);
/* Warns if a backup without that damaged record admits names that it bars. */
void advise_left_out(struct job *, const struct entity *);
/* Warns about whose key changes as the command's family comes or goes. */
void advise_members(struct job *, bool coming);

/* twins.c: the part of that which is about one key in two places. */
void advise_duplicate_keys(struct job *);

/*
 * revived.c: lists what putting that record in place of old revives, if the
 * families will be those of "after". 0 or -1.
 */
int report_revived(struct job *, const struct table *after,
    const struct record *old, const struct record *);

/* In the store's thread. */
job_function edit_add, edit_remove, edit_enable, edit_set, edit_retire;
job_function edit_unset, edit_add_family, run_expire, run_retire;
job_function run_import, run_backup, run_restore, list_entities, list_audit;
job_function list_keys, note_backup, trim_audit;
/* In the main thread. */
ctl_handler show_status, show_entity, show_connections, show_metrics;
ctl_handler show_families;

/* "enabled", "disabled" or "damaged". */
const char *entity_state_name(const struct entity *);

#endif
