#include <sys/types.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include <errno.h>
#include <grp.h>
#include <limits.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>

#include "common/daemon/role.h"
#include "common/util/log.h"
#include "common/util/text.h"

#define HEARTBEAT_MS 1000

static struct event heartbeat;
static bool chrooted;
static int jailed;
static _Thread_local const char *sandbox;

/* Nothing can be created in a folder that has been removed. */
static int
enter_empty_folder(void)
{
	char path[] = "/tmp/aved.XXXXXXXXXX";
	struct stat st;

	if (chdir("/var/empty") == 0 && stat(".", &st) == 0 && st.st_uid == 0 &&
	    (st.st_mode & (S_IWGRP | S_IWOTH)) == 0)
		return 0;
	if (mkdtemp(path) == NULL || chdir(path) == -1)
		return -1;
	return rmdir(path);
}

static void
enter_chroot(const char *folder)
{
	struct rlimit unlimited = { RLIM_INFINITY, RLIM_INFINITY };

	/* The child with a folder has keys to lock. A refusal is not fatal. */
	if (folder != NULL)
		setrlimit(RLIMIT_MEMLOCK, &unlimited);
	else if (enter_empty_folder() == -1)
		fatal("cannot enter an empty folder: %s", strerror(errno));
	if (chroot(".") == -1 || chdir("/") == -1)
		fatal("cannot chroot: %s%s", strerror(errno),
		    errno == EPERM ?
			"; in a container, add the capability SYS_CHROOT, or "
			"start the daemon as an ordinary user" :
			"");
	chrooted = true;
	if ((jailed = sandbox_isolate()) == -1)
		fatal("cannot enter a jail: %s", strerror(errno));
}

static void
drop_root(uid_t uid, gid_t gid)
{
	if (setgroups(1, &gid) == -1 || setresgid(gid, gid, gid) == -1 ||
	    setresuid(uid, uid, uid) == -1)
		fatal("cannot drop privileges: %s%s", strerror(errno),
		    errno == EPERM ?
			"; in a container, add the capabilities SETUID and "
			"SETGID, or start the daemon as an ordinary user" :
			"");
}

static void
on_heartbeat(int fd, short what, void *arg)
{
	log_heartbeat();
	timer_start(&heartbeat, HEARTBEAT_MS * MILLISECOND);
}

/*
 * A parent of 0.1.0 passes no version, and runs whichever program is installed.
 * The Debian package keeps that release's program for it, beside this one.
 */
static void
leave_to_other_release(char **argv)
{
	char path[PATH_MAX];

	if (self_path(argv[0], path) == 0 &&
	    strlcat(path, "-0.1.0", sizeof(path)) < sizeof(path))
		execv(path, argv);
	errno = 0;
	fatal("this program is of release " VERSION ", but its parent is not; "
	      "restart the daemon");
}

void
role_begin(int argc, char **argv, struct role *r,
    const struct chan_role *routes)
{
	uint64_t uid, gid;
	struct error err;
	struct stat st;

	if (argc < 3 || fstat(ROLE_CHANNEL_FD, &st) == -1 ||
	    !S_ISSOCK(st.st_mode))
		fatal("%s is started by its daemon, not by hand", argv[0]);
	log_open(argv[0], LOG_TO_PARENT);
	if (strcmp(argv[1], VERSION) != 0)
		leave_to_other_release(argv);
	if (argc < 4 || argc > 5 ||
	    text_number(argv[2], 1, UINT32_MAX, &uid, &err) == -1 ||
	    text_number(argv[3], 0, UINT32_MAX, &gid, &err) == -1)
		fatal("wrong arguments");
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	limits_read(&r->limits);
	r->capacity = capacity_here();
	if (argv[4] != NULL && chdir(argv[4]) == -1)
		fatal("%s: %s", argv[4], strerror(errno));
	if (geteuid() == 0 && !r->stays_in_root)
		enter_chroot(argv[4]);
	if (geteuid() == 0)
		drop_root((uid_t)uid, (gid_t)gid);
	if (sandbox_enter(SANDBOX_STARTING, &err) == NULL)
		fatal("%s", err.text);
	loop_init();
	evtimer_set(&heartbeat, on_heartbeat, NULL);
	timer_start(&heartbeat, 0);
	if (chan_open(&r->parent, ROLE_CHANNEL_FD, routes, r) == -1)
		fatal("out of memory");
}

/* Sends heartbeats until the other end of the pipe is closed. */
static void *
heartbeat_thread(void *fd)
{
	struct pollfd p = { *(int *)fd, POLLIN, 0 };

	while (poll(&p, 1, HEARTBEAT_MS) <= 0)
		log_heartbeat();
	return NULL;
}

void
role_patiently(void (*work)(void *), void *arg)
{
	pthread_t thread;
	int ends[2];

	if (pipe(ends) == -1 ||
	    pthread_create(&thread, NULL, heartbeat_thread, ends) != 0)
		fatal("cannot start a thread");
	work(arg);
	close(ends[1]);
	if (pthread_join(thread, NULL) != 0)
		fatal("cannot end a thread");
	close(ends[0]);
}

void
role_progress(void)
{
	static int64_t due;
	int64_t now = clock_now();

	if (now >= due) {
		log_heartbeat();
		due = now + HEARTBEAT_MS * MILLISECOND;
	}
}

void
role_confine(enum sandbox_role role)
{
	struct error err;

	if ((sandbox = sandbox_enter(role, &err)) == NULL)
		fatal("%s", err.text);
}

void
role_serve(struct role *r)
{
	struct buf ready = { 0 };
	char words[64];

	if (sandbox == NULL)
		fatal("there is no sandbox");
	snprintf(words, sizeof(words), "%s%s%s", chrooted ? "chroot, " : "",
	    jailed ? "jail, " : "", sandbox);
	buf_str(&ready, words);
	chan_send_buf(&r->parent, MSG_READY, -1, &ready);
	loop_run();
}

void
role_secondary_closed(struct role *r, const char *name, uint8_t number,
    const char *why)
{
	if (why == NULL)
		return;
	if (chan_own_fault(why)) {
		log_error("lost the channel to %s %d: %s", name, number + 1,
		    why);
		chan_send(&r->parent, MSG_LINK_LOST, -1, &number, 1);
	} else {
		log_error("expelling %s %d: %s", name, number + 1, why);
		chan_send(&r->parent, MSG_KILL, -1, &number, 1);
	}
}

void
role_closed(void *arg, const char *why)
{
	if (why != NULL && strcmp(why, ROLE_CANNOT_START) == 0)
		_exit(1);
	/* fatal() goes by errno to tell the parent of a shortage. */
	errno = chan_own_fault(why) ? ENOMEM : 0;
	if (why != NULL)
		fatal("lost a channel: %s", why);
	_exit(0);
}
