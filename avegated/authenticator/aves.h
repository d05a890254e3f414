/*
 * The AVEs' addresses, configured and found, and whether each works. A link
 * shows that its AVE works. For every other address there is a monitor: a login
 * that asks for nothing.
 */
#ifndef AVES_H
#define AVES_H

#include "avegated/authenticator/links.h"
#include "common/daemon/ctl_request.h"
#include "common/daemon/lookup.h"

struct aves {
	struct links *links;
	TAILQ_HEAD(, ave_server) all;
	struct lookups lookups; /* as the parent last sent them */
	struct found reported;	/* to the parent, as proven */
	bool informed;		/* the parent has sent them */
	struct event tick;
};

void aves_init(struct aves *, struct links *);
/* Takes MSG_LOOKUPS. 0 or -1. */
int aves_take_lookups(struct aves *, struct cursor *);
/* Call after the configuration has changed. */
void aves_update(struct aves *);
/* Ends the monitors, whose keys a reload may have changed. */
void aves_end_monitors(struct aves *);
/* Takes MSG_DIALED or MSG_UNDIALED, if it is for a monitor. */
bool aves_dialed(struct aves *, struct message *);
/* Emits a record, or a sample, for each address. */
void aves_show(const struct aves *, struct ctl_request *);
void aves_measure(const struct aves *, struct ctl_request *,
    const struct metric *);

#endif
