/* avediscd.conf(5), and the log pages that it describes. */
#ifndef DISC_CONFIG_H
#define DISC_CONFIG_H

#include "avediscd/protocol.h"
#include "common/daemon/avelist.h"
#include "common/daemon/spec.h"

#define SUBSYSTEMS_MAX 1000

struct subsystem {
	char nqn[NQN_SIZE];
	struct address address;
};

struct disc_config {
	struct base_config base;
	struct disc_settings settings;
	char user[CONF_NAME_SIZE], state[PATH_MAX];
	struct key_files {
		char secret[PATH_MAX], psk[PATH_MAX]; /* or empty */
	} logins[LOGINS];
	struct ave_list aves;
	struct subsystem subsystems[SUBSYSTEMS_MAX];
	size_t nsubsystems;

	struct buf pages[PAGES]; /* with GENCTR 0 */
	uint64_t generations[PAGES];
};

/* roles.c */
extern const struct daemon_spec avediscd_spec;

/* config.c */
extern const struct statement disc_statements[];
void disc_config_defaults(void *);
int disc_config_complete(void *, struct error *);
void disc_config_release(void *);
/* An AVE's configured address, with the scope that a page lacks; or NULL. */
const struct address *disc_config_ave(const void *config,
    const struct address *on_page);

/* pages.c. 0 or -1. */
int pages_build(struct disc_config *);

/* state.c */
/*
 * Gives each page its GENCTR, durably: that of "running" if the page is the
 * same there, or else one that no other contents have had. 0 or -1.
 */
int state_set_genctr(struct disc_config *, const struct disc_config *running,
    struct error *);

#endif
