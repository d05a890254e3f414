/* The messages between avediscd's parent and its worker. */
#ifndef DISC_PROTOCOL_H
#define DISC_PROTOCOL_H

#include "common/nvme/nqn.h"

enum {
	/* From the parent. All is staged until DISC_APPLY. */
	DISC_SETTINGS = 1, /* struct disc_settings */
	DISC_PAGE,	   /* enum page, and the next part of it */
	DISC_KEY,	   /* a file; enum login_name and enum key_kind */
	DISC_LISTENER,	   /* a socket */
	DISC_CHECK,	   /* answered by DISC_CHECKED */
	DISC_APPLY,	   /* each page's GENCTR; answered by DISC_APPLIED */
	DISC_DISCARD,
	DISC_DIALED,   /* a socket, and the serial of DISC_DIAL */
	DISC_UNDIALED, /* that serial, and an errno */

	/* From the worker. */
	DISC_READY,   /* its sandbox, in words */
	DISC_CHECKED, /* text: empty, or what is wrong */
	DISC_APPLIED,
	DISC_DIAL /* a serial, and the address of an AVE */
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

/* It has no pointers. */
struct disc_settings {
	char nqn[NQN_SIZE];
	uint32_t idle_timeout; /* seconds, or 0 for never */
	uint32_t max_connections;
	unsigned int hashes, groups;
	uint8_t verbose;
};

#endif
