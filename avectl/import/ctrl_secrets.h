/*
 * The Linux target stores a controller secret under a host. It belongs to each
 * subsystem that allows that host.
 */
#ifndef IMPORT_CTRL_SECRETS_H
#define IMPORT_CTRL_SECRETS_H

#include "avectl/import/claims.h"

/* Fill in "source"; the rest starts as zeros. */
struct ctrl_secrets {
	struct source *source;
	struct ctrl_secret *all;
	size_t count, cap;
	bool sorted;
};

/* Records the controller secret under a host. A NULL key does nothing. */
void ctrl_secrets_add(struct ctrl_secrets *, struct place, const struct key *,
    const char *host);
/* Claims that host's controller secret for a subsystem that allows it. */
void ctrl_secrets_allow(struct ctrl_secrets *, const char *subsystem,
    const char *host);
/* Counts unclaimed secrets as skipped, and frees the list. */
void ctrl_secrets_end(struct ctrl_secrets *);

#endif
