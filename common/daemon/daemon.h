/* A privileged parent: its options, its start, and the processes it keeps. */
#ifndef DAEMON_H
#define DAEMON_H

#include <limits.h>
#include <time.h>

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

/* Tells a file from one that has replaced or overwritten it. */
struct file_id {
	dev_t device;
	ino_t inode;
	off_t size;
	struct timespec modified;
};

struct child {
	LIST_ENTRY(child) entry;
	struct daemon *daemon;
	const char *program; /* in libexec */
	char name[32];	     /* in the log */
	struct account account;
	const char *root; /* the folder that confines it, or NULL for none */
	const struct chan_role *role; /* whose arg is this child */
	/* Called when child_spawn() is due again. */
	void (*revive)(struct child *);
	void (*died)(struct child *);

	int program_fd;		   /* or -1 to run it by its path */
	struct file_id program_id; /* when the daemon started */

	pid_t pid; /* 0 while it is not running */
	struct chan chan;
	char sandbox[64]; /* as the child described it */
	struct event timer;
	int64_t started;
	int failures;  /* in a row, that were not for a shortage */
	int64_t delay; /* before the last restart */
	/* Time it could have run: since its heartbeat, and while asked. */
	int64_t silence, unanswered;
	int64_t cpu_time; /* at the last child_watch() */
	bool hung;	  /* killed by child_watch() */
	bool dismissed;
	bool persistent; /* restarted however often it fails */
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
	/* How the daemon was started, for a restart. */
	char self[PATH_MAX], cwd[PATH_MAX];
	char **argv;
	struct file_id self_id;

	struct limits limits;
	struct lockfile pid_file;
	bool detached, ready, stopping, restarting;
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
/*
 * After the loop, or a failure to start: returns the exit status. If
 * "restarting" is set, runs the installed daemon in this process instead.
 */
int daemon_end(struct daemon *);

/* Finds an unprivileged account; unless we are root, our own. 0 or -1. */
int account_find(struct account *, const char *name, struct error *);

/* Adds a child whose first fields are filled in. */
void child_add(struct daemon *, struct child *);
/*
 * Starts the child with the "extra" descriptors from ROLE_EXTRA_FD on, and
 * closes them here. 0, or -1 after logging why and scheduling a retry. If
 * only another release's program is left, the whole daemon restarts.
 */
int child_spawn(struct child *, const int extra[CHILD_EXTRA_FDS]);
/* Schedules a restart or, after too many failures, stops the daemon. */
void child_failed(struct child *);
void child_forget_failures(struct child *);
/* Ends a child for good, by closing its channel and if need be by SIGKILL. */
void child_dismiss(struct child *);
/* The closed callback for a child's role. */
void child_closed(void *, const char *why);
/*
 * Call each second. Kills a child after ten seconds without a heartbeat or, if
 * "awaited", without an answer. It counts calls and not the clock, so time for
 * which the parent did not run either is not held against the child.
 */
void child_watch(struct child *, bool awaited);
/* Dismisses the children; the loop ends when they are gone. */
void children_stop(struct daemon *, int status);
/* Collects the children that have ended. */
void children_reap(struct daemon *);

/* release.c */
#define PROGRAM_PATH_SIZE (PATH_MAX + 32)
/* Fills in and returns the path of the child's program. */
const char *release_path(const struct child *, char path[PROGRAM_PATH_SIZE]);
/* Notes which file the parent runs from. */
void release_begin(struct daemon *);
/* Notes which file a newly added child runs from, and keeps it if possible. */
void release_hold(struct child *);
/* True if starting the child would now run some other file. */
bool release_lost(const struct child *);
/* Call each second. Sets "restart_due" while other programs are installed. */
void release_watch(struct daemon *);

#endif
