/* The verifier: every key and every verdict. It trusts no front end. */
#ifndef VERIFIER_H
#define VERIFIER_H

#include "aved/verifier/cluster.h"
#include "aved/verifier/job/worker.h"
#include "common/daemon/ctl_server.h"

/* What a look at every key finds. */
struct key_stats {
	int64_t oldest; /* when that key was made, or 0 */
	size_t outgoing, in_use,
	    ending_in_use; /* each a part of the one before */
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
		    new_stats;	   /* the job fills the second */
		uint64_t activity; /* successes and changes, at the last job */
		unsigned int rounds;
		int64_t next_wipe;   /* no job wipes expired keys before then */
		int64_t next_expiry; /* as that job found it */
	} upkeep;
};

static inline struct verifier *
verifier_of(const struct ctl_request *ctl)
{
	return (struct verifier *)ctl->role;
}

/* setup.c: the channel to the parent, whose arg is the verifier. */
extern const struct chan_role verifier_parent_role;
/* Opens the store in the current folder, or exits. "previous" may be NULL. */
void verifier_open(struct verifier *, const uint8_t *master,
    const uint8_t *previous, const char *folder);
/* Reads every entity into the table, or exits. */
void verifier_load(struct verifier *);

/* upkeep.c: what is done now and then, in the store's thread. */
void upkeep_init(struct verifier *);
/* Saves every last use. For a stop, with the store taken from its thread. */
void upkeep_finish(struct verifier *);
/* Renews the survey at once, if the table is small. */
void upkeep_refresh_stats(struct verifier *);

/* control/: the commands of the control sockets, and those that need no job. */
extern const struct ctl_server_ops verifier_ctl_server;
ctl_handler show_status, show_entity, show_connections, show_metrics;
ctl_handler show_families;

#endif
