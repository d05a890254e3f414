/* The messages between any daemon's parent and its children. */
#ifndef MESSAGES_H
#define MESSAGES_H

#include "common/daemon/capacity.h"

/* How many descriptors a child may start with, besides its channel. */
#define CHILD_EXTRA_FDS 2

enum {
	/* To a child. From MSG_SETTINGS on, all is staged until MSG_APPLY. */
	MSG_SETTINGS = 1, /* whatever the daemon puts there */
	MSG_LISTENER,	  /* a socket, or none if it is not open yet */
	MSG_FILE,	  /* a file, and whatever says which */
	MSG_CHECK,	  /* a divisor of capacity.h; answered by MSG_CHECKED */
	MSG_APPLY,	  /* answered by MSG_APPLIED */
	MSG_DISCARD,
	MSG_LINK,     /* a socket; to the primary, with a number and a role */
	MSG_ROSTER,   /* struct health; records of processes, then listeners */
	MSG_RELOADED, /* "failed", and text */

	/* To the parent. */
	MSG_READY,   /* the child's sandbox, in words */
	MSG_CHECKED, /* text: empty, or what is wrong */
	MSG_APPLIED,
	MSG_RELOAD,
	MSG_VERBOSE, /* 0 or 1; the parent passes it on to all */
	MSG_KILL,    /* the number of a secondary to kill */
	MSG_DIAL,    /* a serial of 8 bytes, and an address */

	/* To a child again. */
	MSG_DIALED,   /* a socket, that serial and 0 */
	MSG_UNDIALED, /* that serial, and an errno */
	MSG_CONTROL, /* a socket; its number, the operator's uid, scope, path */

	/* To the parent again. */
	MSG_LINK_LOST, /* from the primary, with the secondary's number */

	MSG_OWN, /* a daemon numbers its own messages from here */

	/* About the addresses of lookup.h. */
	MSG_PROVEN = 60, /* from the primary: struct found */
	MSG_FOUND,	 /* to the parent: struct lookup and struct found */
	MSG_LOOKUPS,	 /* to the primary: struct lookups */
	MSG_LOOK_AGAIN /* a connection failed; the parent tells the resolver */
};

/* What has gone wrong since the start. */
struct troubles {
	uint64_t died, silent; /* children */
	uint64_t lines_dropped;
	uint64_t restart_due; /* 1 while other programs are installed */
};

#define FAULT_SIZE 512

/* What the parent reports for "status". It has no pointers. */
struct health {
	char fault[FAULT_SIZE]; /* why the primary has no configuration */
	struct troubles troubles;
	struct capacity capacity;
};

#endif
