#include <sys/types.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <errno.h>
#include <grp.h>
#include <poll.h>
#include <stdio.h>

#include "common/daemon/sockets.h"
#include "common/util/file.h"
#include "common/util/log.h"

#define PROBE_TRIES 10
#define PROBE_PAUSE_MS 30
#define IN_USE "it is in use: another %s is running"

void
line_socket(struct line *l, void *sockets)
{
	struct socket_config newer = { .group = "" }, *all = sockets;
	size_t slot = SOCKET_FULL;

	line_path(l, newer.path);
	if (strlen(newer.path) >=
	    sizeof(((struct sockaddr_un *)NULL)->sun_path))
		line_fail(l, "the path is too long for a socket");
	if (line_accept(l, "read-only"))
		slot = SOCKET_READ_ONLY;
	else if (line_accept(l, "only")) {
		if (strlcpy(newer.scope, line_word(l, "a pattern"), NQN_SIZE) >=
		    NQN_SIZE)
			line_fail(l, "a pattern has at most %d bytes", NQN_MAX);
		for (slot = SOCKET_SCOPED;
		     slot < SOCKETS_MAX - 1 && all[slot].path[0] != '\0';)
			slot++;
	}
	if (slot != SOCKET_FULL && line_accept(l, "group"))
		line_name(l, newer.group);
	if (all[slot].path[0] != '\0' && slot >= SOCKET_SCOPED)
		line_fail(l, "more than %d sockets with \"only\"",
		    SOCKETS_MAX - SOCKET_SCOPED);
	else if (all[slot].path[0] != '\0')
		line_fail(l, "there is already such a control socket");
	for (size_t i = 0; i < SOCKETS_MAX; i++)
		if (strcmp(all[i].path, newer.path) == 0)
			line_fail(l, "another control socket has this path");
	all[slot] = newer;
}

static int
unix_socket(void)
{
	return socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

/* Removes a stale socket, after giving a dying daemon a moment to go. */
static int
clear_stale(const struct sockaddr_un *sun, struct error *err)
{
	struct stat st;
	int fd, error;

	if (lstat(sun->sun_path, &st) == -1)
		return 0;
	if (!S_ISSOCK(st.st_mode))
		return fail(err, "it exists, and is not a socket");
	for (int i = 0; i < PROBE_TRIES; i++) {
		if ((fd = unix_socket()) == -1)
			return fail_errno(err, "socket");
		error =
		    connect(fd, (const struct sockaddr *)sun, sizeof(*sun)) ?
		    errno :
		    0;
		close(fd);
		if (error == ECONNREFUSED)
			return unlink(sun->sun_path) == -1 ?
			    fail_errno(err, "cannot replace it") :
			    0;
		if (error != 0 && error != EAGAIN)
			return fail(err, "%s", strerror(error));
		poll(NULL, 0, PROBE_PAUSE_MS);
	}
	return fail(err, IN_USE, log_program());
}

/* Asking the socket is not enough: on FreeBSD, a busy one looks stale. */
static int
lock_path(const char *path, struct lockfile *lock, struct error *err)
{
	char name[PATH_MAX + 8];

	snprintf(name, sizeof(name), "%s.lock", path);
	if (lockfile_take(lock, name, err) == 0)
		return 0;
	return errno == EWOULDBLOCK ? fail(err, IN_USE, log_program()) : -1;
}

static int
bind_control(int fd, const struct socket_config *c, bool read_only,
    struct lockfile *lock, struct error *err)
{
	struct sockaddr_un sun = { .sun_family = AF_UNIX };
	const struct group *gr = NULL;
	char folder[PATH_MAX];
	mode_t mode;

	strlcpy(sun.sun_path, c->path, sizeof(sun.sun_path));
	if (c->group[0] != '\0' && (gr = getgrnam(c->group)) == NULL)
		return fail(err, "there is no group \"%s\"", c->group);
	mode = gr != NULL ? 0660 : read_only ? 0666 : 0600;
	file_split(c->path, folder);
	if (file_mkdirs(folder, 0755, err) == -1 ||
	    lock_path(c->path, lock, err) == -1 || clear_stale(&sun, err) == -1)
		return -1;
	if (bind(fd, (struct sockaddr *)&sun, sizeof(sun)) == -1)
		return fail(err, "%s", strerror(errno));
	if ((gr != NULL && lchown(c->path, (uid_t)-1, gr->gr_gid) == -1) ||
	    chmod(c->path, mode) == -1 || listen(fd, SOMAXCONN) == -1) {
		fail(err, "%s", strerror(errno));
		unlink(c->path);
		return -1;
	}
	return 0;
}

int
control_listen(const struct socket_config *c, bool read_only,
    struct lockfile *lock, struct error *err)
{
	int fd = unix_socket();

	if (fd == -1)
		return fail_errno(err, "control socket %s", c->path);
	if (bind_control(fd, c, read_only, lock, err) == -1) {
		close(fd);
		return fail(err, "control socket %s: %s", c->path, err->text);
	}
	return fd;
}
