/* A privileged parent: its options, its start, and the processes it keeps. */
#ifndef DAEMON_H
#define DAEMON_H

#include <limits.h>

#include "common/daemon/chan.h"
#include "common/daemon/lockfile.h"
#include "common/daemon/messages.h"
#include "common/daemon/ratelimit.h"
#include "common/util/error.h"
#include "common/util/log.h"

struct account {
	char name[64];
	uid_t uid;
	gid_t gid;
};

struct child {
	LIST_ENTRY(child) entry;
	struct daemon *daemon;
	const char *program; /* in libexec */
	char name[32];	     /* in the log */
	struct account account;
	const char *root; /* the folder that confines it, or NULL for none */
	const struct chan_role *role; /* whose arg is this child */
	/* Time to call child_spawn() again. */
	void (*revive)(struct child *);
	void (*died)(struct child *);

	pid_t pid; /* 0 while it is not running */
	struct chan chan;
	char sandbox[64]; /* as the child described it */
	struct event timer;
	int64_t started;
	int failures;  /* in a row, that were not for a shortage */
	int64_t delay; /* before the last restart */
	/* Time that it could have used since its last pulse, and to answer. */
	int64_t silence, unanswered;
	int64_t cpu_time; /* at the last child_watch() */
	bool hung;	  /* and killed for it */
	bool dismissed;
	bool persistent; /* it is never given up on */
	struct watch log_watch;
	struct ratelimit log_ratelimit;
	int log_fd;
	char log[LOG_LINE_MAX + 2];
	size_t log_len;
};

struct daemon {
	const char *name;
	char config[PATH_MAX], libexec[PATH_MAX], pid_path[PATH_MAX];
	bool foreground, check_only, verbose;

	struct limits limits;
	struct lockfile pid_file;
	bool ready, stopping;
	int status, starter;
	LIST_HEAD(, child) children;
	LIST_HEAD(, subprocess) subprocesses;
	struct troubles troubles;
};

/* An option that only one daemon has. */
struct own_option {
	const char *letter; /* as for getopt(3) */
	const char *usage;
	bool given;
	const char *value;
};

/* Reads the options; "own" may be NULL. Exits after -V or misuse. */
void daemon_options(struct daemon *, const char *name, int argc, char **argv,
    struct own_option *own);
/*
 * Starts the event loop, in the background unless -d was given. The command
 * does not return, and errors still reach its terminal, until daemon_ready().
 */
void daemon_begin(struct daemon *);
void daemon_ready(struct daemon *);
/* After the loop, or a failure to start: returns the exit status. */
int daemon_end(struct daemon *);

/* Finds an unprivileged account; unless we are root, our own. 0 or -1. */
int account_find(struct account *, const char *name, struct error *);

/* Adds a child whose first fields are filled in. */
void child_add(struct daemon *, struct child *);
/*
 * Starts it with those that are not -1, from ROLE_EXTRA_FD on, and closes them.
 * 0, or -1 after logging why and having it revived later.
 */
int child_spawn(struct child *, const int extra[CHILD_EXTRA_FDS]);
/* Counts a failure; has it revived later, or stops the daemon in a loop. */
void child_failed(struct child *);
void child_forget_failures(struct child *);
/* Ends it for good, by closing its channel and if need be by force. */
void child_dismiss(struct child *);
/* The closed callback for a child's role. */
void child_closed(void *, const char *why);
/*
 * Called each second: kills a child that has had ten seconds to show that it
 * lives or, if one is awaited, to give an answer. Only calls are counted, so
 * time for which the parent did not run either is held against nobody.
 */
void child_watch(struct child *, bool awaited);
/* Dismisses the children; the loop ends when they are gone. */
void children_stop(struct daemon *, int status);
/* Collects the children that have ended. */
void children_reap(struct daemon *);

#endif
