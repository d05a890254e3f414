/* Confinement. Each system has one file that implements this. */
#ifndef SANDBOX_H
#define SANDBOX_H

#include "common/util/error.h"

enum sandbox_role {
	/* These two only shield the process: no core dump, no tracing. */
	SANDBOX_PARENT,	  /* goes on opening files and running children */
	SANDBOX_STARTING, /* is about to read keys, and enters another later */

	SANDBOX_FRONTEND,   /* accepts on the listeners that it is handed */
	SANDBOX_VERIFIER,   /* the same, and uses the store that it has open */
	SANDBOX_DISCOVERY,  /* a front end that is handed connections too */
	SANDBOX_RELAY,	    /* the same, and asks where a connection came to */
	SANDBOX_REPLICATOR, /* is handed connections, and accepts none */
	SANDBOX_DISCOVERER, /* the same, without what libcurl needs */

	SANDBOX_TOOL,	     /* uses the descriptors that it has or is handed */
	SANDBOX_TOOL_SAVING, /* the same, and renames in the current folder */

	SANDBOX_RESOLVER /* reads the system's settings, and asks name servers
			  */
};

/*
 * Confines the calling thread for good; every thread must call it. Returns
 * the mechanisms in words, or NULL if the sandbox could not be entered.
 */
const char *sandbox_enter(enum sandbox_role, struct error *);

/*
 * For root, before it gives up its rights: leaves the network for good, where
 * the sandbox alone would not. 1 if it did, 0 if it need not or cannot, or -1.
 */
int sandbox_isolate(void);

/* Vets and narrows a descriptor that came from another process. 0 or -1. */
int sandbox_adopt(int fd);

/* True where memory can be locked only before the sandbox. */
extern const bool sandbox_bars_locking;

/* Keeps memory out of swap, if the limit and the sandbox allow. 0 or -1. */
int sandbox_lock(void *, size_t);
/* The same for all that malloc(3) has handed out so far. Before the sandbox. */
int sandbox_lock_heap(void);

#endif
