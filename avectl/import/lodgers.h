/*
 * The Linux target stores a controller secret under a host. It belongs to each
 * subsystem that allows that host.
 */
#ifndef IMPORT_LODGERS_H
#define IMPORT_LODGERS_H

#include "avectl/import/claims.h"

/* Fill in "source"; the rest starts as zeros. */
struct lodgers {
	struct source *source;
	struct lodger *all;
	size_t count, cap;
	bool sorted;
};

/* Notes the controller secret under a host. Without a key it does nothing. */
void lodgers_add(struct lodgers *, struct place, const struct key *,
    const char *host);
/* Claims that host's controller secret for a subsystem that allows it. */
void lodgers_allow(struct lodgers *, const char *subsystem, const char *host);
/* Skips the secrets that no subsystem claimed, and frees the rest. */
void lodgers_end(struct lodgers *);

#endif
