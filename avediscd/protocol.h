/* The messages between avediscd's parent and its worker. */
#ifndef DISC_PROTOCOL_H
#define DISC_PROTOCOL_H

#include "common/daemon/messages.h"
#include "common/nvme/nqn.h"

/*
 * MSG_FILE is a key, with its enum login_name and enum key_kind. MSG_APPLY has
 * each page's GENCTR.
 */
enum {
	DISC_PAGE = MSG_OWN /* enum page, and the next part of it */
};

enum page {
	PAGE_SUBSYSTEMS, /* 70h */
	PAGE_AVES,	 /* 72h */
	PAGES
};

/* A host hashes the NQN that it connected to, so each needs its own login. */
enum login_name {
	LOGIN_OWN,
	LOGIN_WELL_KNOWN,
	LOGINS
};

/* This crosses processes, so it has no pointers. */
struct disc_settings {
	char nqn[NQN_SIZE];
	uint32_t idle_timeout; /* seconds, or 0 for never */
	uint32_t max_connections;
	unsigned int hashes, groups;
};

#endif
