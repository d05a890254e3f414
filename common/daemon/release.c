/* Notices an upgrade, and keeps a daemon to the programs it started with. */
#include <sys/types.h>
#include <sys/stat.h>

#include <stdio.h>

#include "common/compat/program.h"
#include "common/daemon/daemon.h"

/* Examines fd or, if it is -1, the path. All is zero for a missing file. */
static struct file_id
identify(int fd, const char *path)
{
	struct stat st;

	if ((fd != -1 ? fstat(fd, &st) : stat(path, &st)) == -1)
		return (struct file_id){ 0 };
	return (struct file_id){ st.st_dev, st.st_ino, st.st_size, st.st_mtim };
}

/* A missing file is no upgrade: there is nothing to restart with. */
static bool
differs(const struct file_id *old, int fd, const char *path)
{
	struct file_id now = identify(fd, path);

	return now.inode != 0 &&
	    (now.device != old->device || now.inode != old->inode ||
		now.size != old->size ||
		now.modified.tv_sec != old->modified.tv_sec ||
		now.modified.tv_nsec != old->modified.tv_nsec);
}

const char *
release_path(const struct child *c, char path[PROGRAM_PATH_SIZE])
{
	snprintf(path, PROGRAM_PATH_SIZE, "%s/%s", c->daemon->libexec,
	    c->program);
	return path;
}

void
release_begin(struct daemon *d)
{
	d->self_id = identify(-1, d->self);
}

void
release_hold(struct child *c)
{
	const struct child *last = LIST_NEXT(c, entry);
	char path[PROGRAM_PATH_SIZE];

	/* The children of a role are added in a row, and share a descriptor. */
	if (last != NULL && last->program == c->program) {
		c->program_fd = last->program_fd;
		c->program_id = last->program_id;
		return;
	}
	c->program_fd = program_open(release_path(c, path));
	c->program_id = identify(c->program_fd, path);
}

bool
release_lost(const struct child *c)
{
	char path[PROGRAM_PATH_SIZE];

	return differs(&c->program_id, c->program_fd, release_path(c, path));
}

void
release_watch(struct daemon *d)
{
	bool due = differs(&d->self_id, -1, d->self);
	char path[PROGRAM_PATH_SIZE];
	const char *seen = NULL;
	const struct child *c;

	LIST_FOREACH(c, &d->children, entry) {
		if (c->program != seen)
			due |=
			    differs(&c->program_id, -1, release_path(c, path));
		seen = c->program;
	}
	if (due && !d->troubles.restart_due)
		log_warning("new programs are installed; a restart is due");
	d->troubles.restart_due = due;
}
