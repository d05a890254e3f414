/*
 * The process that holds every key. Each folder uses only those after it:
 * control/ and cluster/, command/, job/, auth/, log/ and table/.
 */
#ifndef VERIFIER_H
#define VERIFIER_H

#include "aved/verifier/cluster.h"
#include "aved/verifier/job/worker.h"
#include "common/daemon/ctl_server.h"

/* Counts of keys, for the metrics. */
struct key_stats {
	int64_t oldest; /* when that key was made, or 0 */
	size_t outgoing, in_use, ending_in_use; /* each within the last */
};

struct verifier {
	struct role role; /* first, for verifier_of() */
	struct settings settings, staged;
	bool configured; /* it has had its first settings */
	struct table table;
	struct auth auth;
	struct worker worker;
	struct ctl_server ctl_server;
	struct cluster *cluster;
	bool in_cluster;
	struct upkeep {
		struct event timer;
		struct key_stats key_stats,
		    new_stats;	   /* shown; being counted */
		uint64_t activity; /* successes and changes, at the last job */
		unsigned int rounds;
		int64_t next_wipe;   /* no job wipes expired keys before then */
		int64_t next_expiry; /* as that job found it */
		int64_t
		    announced; /* the expiry that a Notice was last sent for */
	} upkeep;
};

static inline struct verifier *
verifier_of(const struct ctl_request *ctl)
{
	return (struct verifier *)ctl->role;
}

/* Defines the emit() of a metric that has one sample. The value may use v. */
#define SINGLE_METRIC(name, value)                                        \
	static void name(struct ctl_request *ctl, const struct metric *f) \
	{                                                                 \
		struct verifier *v = verifier_of(ctl);                    \
                                                                          \
		(void)v;                                                  \
		ctl_count(ctl, f, NULL, value);                           \
	}

/* setup.c: the channel to the parent, whose arg is the verifier. */
extern const struct chan_role verifier_parent_role;
/* Opens the store in the current folder, or exits. "previous" may be NULL. */
void verifier_open(struct verifier *, const uint8_t *master,
    const uint8_t *previous, const char *folder);
/* Reads every entity into the table, or exits. */
void verifier_load(struct verifier *);

/* upkeep.c: the jobs that timers start. */
void upkeep_init(struct verifier *);
/* Saves every key's last use. Only after worker_stop(). */
void upkeep_finish(struct verifier *);
/* Recounts key_stats in the main thread, if the table is small. */
void upkeep_refresh_stats(struct verifier *);

/* control/: the commands of the control sockets, and those that need no job. */
extern const struct ctl_server_ops verifier_ctl_server;
ctl_handler show_status, show_entity, show_connections, show_metrics;
ctl_handler show_families;

#endif
