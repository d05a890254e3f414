/* Confinement. Each system has one file that implements this. */
#ifndef SANDBOX_H
#define SANDBOX_H

#include "common/error.h"

enum sandbox_role {
	/* These two only shield the process: no core dump, no tracing. */
	SANDBOX_PARENT,	  /* goes on opening files and running children */
	SANDBOX_STARTING, /* is about to read keys, and enters another later */

	SANDBOX_FRONTEND,   /* accepts on the listeners that it is handed */
	SANDBOX_VERIFIER,   /* the same, and uses the store that it has open */
	SANDBOX_DISCOVERY,  /* a front end that is handed connections too */
	SANDBOX_TOOL,	    /* uses the descriptors that it has or is handed */
	SANDBOX_TOOL_SAVING /* the same, and renames within an open folder */
};

/*
 * Confines the calling thread for good; every thread must call it. Returns
 * the mechanisms in words, or NULL if the sandbox could not be entered.
 */
const char *sandbox_enter(enum sandbox_role, struct error *);

/* Vets and narrows a descriptor that came from another process. 0 or -1. */
int sandbox_adopt(int fd);

/* Keeps memory out of swap, if the limit and the sandbox allow. 0 or -1. */
int sandbox_lock(void *, size_t);
/* The same for all that malloc(3) has handed out so far. Before the sandbox. */
int sandbox_lock_heap(void);

#endif
