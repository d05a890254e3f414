#include <sys/types.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <errno.h>
#include <poll.h>
#include <stdio.h>

#include "avectl/progress.h"
#include "avectl/remote.h"
#include "common/daemon/chan.h"
#include "common/util/clock.h"

#define REPLY_TIMEOUT (15 * SECOND)
#define SILENT "the daemon gave no sign of life for 15 s"
#define OLDER "the running aved is older than this avectl, and needs a restart"
#define RETRY_MS 20

static const char *
who_may(const char *path)
{
	struct stat st;

	if (stat(path, &st) == -1)
		return "a folder on the way to it is closed to this user";
	if (st.st_mode & S_IWGRP)
		return "it is for the group that the daemon's configuration "
		       "names";
	return "only root and the user who started the daemon may use it";
}

/* Linux says EAGAIN while the daemon's queue is full. */
static int
connect_in_time(int fd, const struct sockaddr_un *sun)
{
	int64_t deadline = clock_now() + REPLY_TIMEOUT;

	while (connect(fd, (const struct sockaddr *)sun, sizeof(*sun)) == -1) {
		if (errno != EAGAIN || clock_now() > deadline)
			return -1;
		poll(NULL, 0, RETRY_MS);
	}
	return 0;
}

static int
connect_daemon(struct invocation *inv)
{
	struct sockaddr_un sun = { .sun_family = AF_UNIX };
	int fd, error;

	if (strlcpy(sun.sun_path, inv->socket, sizeof(sun.sun_path)) >=
	    sizeof(sun.sun_path))
		return fail_as(&inv->err, BAD_INPUT,
		    "%s: the path is too long for a socket", inv->socket);
	if ((fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC,
		 0)) == -1)
		return fail_errno(&inv->err, "socket");
	if (connect_in_time(fd, &sun) == 0)
		return fd;
	error = errno;
	close(fd);
	if (error == EAGAIN)
		return fail_as(&inv->err, UNAVAILABLE,
		    "%s: " SILENT "; nothing was changed", inv->socket);
	inv->err.code = error == EACCES || error == EPERM ? ERROR_DENIED :
							    ERROR_UNAVAILABLE;
	return fail(&inv->err, "%s: %s; %s", inv->socket, strerror(error),
	    error == EACCES ?
		who_may(inv->socket) :
		"is aved running, and is this its control socket?");
}

/* False, with errno set, if the daemon stays silent. */
static bool
await(const struct remote *r, short events)
{
	struct pollfd p = { r->fd, events, 0 };
	int64_t deadline = clock_now() + REPLY_TIMEOUT, left;
	int n;

	/* The bar's timer interrupts this, and must not prolong it. */
	do {
		left = deadline - clock_now();
		n = poll(&p, 1, left > 0 ? (int)(left / MILLISECOND) : 0);
	} while (n == -1 && errno == EINTR);
	if (n == 0)
		errno = ETIMEDOUT;
	return n > 0;
}

static bool
send_message(struct remote *r, uint32_t type, const void *data, size_t len)
{
	if (imsg_compose(&r->imsg, type, 0, 0, -1, data, len) != 1)
		return false;
	while (imsgbuf_write(&r->imsg) == 0) {
		if (imsgbuf_queuelen(&r->imsg) == 0)
			return true;
		if (!await(r, POLLOUT))
			break;
	}
	return false;
}

static bool
receive_message(struct remote *r, struct imsg *m)
{
	int n;

	errno = 0;
	while ((n = imsgbuf_get(&r->imsg, m)) == 0)
		if (!await(r, POLLIN) || imsgbuf_read(&r->imsg) != 1)
			break;
	return n == 1;
}

static bool
send_command(struct remote *r)
{
	size_t total = r->upload != NULL ? r->upload->len : 0, len;
	struct buf b = { 0 };
	bool ok;

	r->command.upload = (uint32_t)total;
	command_encode(&b, &r->command);
	ok = !b.failed && send_message(r, CTL_COMMAND, b.data, b.len);
	buf_free(&b);
	for (size_t at = 0; ok && at < total; at += len) {
		progress_step("sending", at, total);
		len = MINIMUM(total - at, CHAN_PAYLOAD_MAX);
		ok = send_message(r, CTL_DATA, r->upload->data + at, len);
	}
	return ok;
}

/* Our commands are well formed, so "malformed" means an older daemon. */
static int
refused(struct invocation *inv, uint32_t code, const char *text)
{
	if (strcmp(text, "malformed command") == 0)
		return fail_as(&inv->err, UNSUPPORTED, "%s; " OLDER, text);
	inv->err.code = code < ERROR_CODES ? code : ERROR_FAILED;
	return fail(&inv->err, "%s", text);
}

int
remote_ignore(void *arg, uint32_t type, struct cursor c)
{
	return type != CTL_DONE;
}

int
remote_garbled(struct invocation *inv)
{
	return fail_as(&inv->err, PROTOCOL, "aved sent a malformed reply");
}

/* 0 to go on, 1 at a successful end, or -1. */
static int
take_reply(struct invocation *inv, struct remote *r, struct imsg *m,
    struct cursor c)
{
	uint32_t type = imsg_get_type(m);
	int hooked = r->hook != NULL ? r->hook(r->arg, type, c) : 0;
	const char *text;
	uint64_t done;

	if (hooked != 0)
		return hooked == -1 ? -1 : 0;
	switch (type) {
	case CTL_RECORD:
		output_record(&inv->out, c);
		/* Nobody reads the rest of a listing whose pipe has closed. */
		return ferror(stdout) && inv->out.shape == SHAPE_ARRAY;
	case CTL_LIST:
		output_list(&inv->out, get_str(&c, CTL_TEXT_MAX));
		break;
	case CTL_WARNING:
		output_warn(&inv->out, "%s", get_str(&c, CTL_TEXT_MAX));
		break;
	case CTL_FAULT:
		get_bytes(&c, 4);
		output_error(&inv->out, "%s", get_str(&c, CTL_TEXT_MAX));
		break;
	case CTL_PROGRESS:
		done = get_u64(&c);
		progress_step(inv->verb->words, done, get_u64(&c));
		break;
	case CTL_DONE:
		text = get_str(&c, CTL_TEXT_MAX);
		if (cursor_done(&c))
			return *text == '\0' ?
			    1 :
			    refused(inv, imsg_get_id(m), text);
		break;
	default:
		c.failed = true;
	}
	return cursor_done(&c) ? 0 : remote_garbled(inv);
}

/* An aved that cannot read an import's command hangs up on its data. */
static const char *
hang_up_hint(const struct remote *r)
{
	if ((r->command.verb != CTL_IMPORT &&
		!(r->command.verb == CTL_RESTORE && r->command.dry_run)) ||
	    errno == ETIMEDOUT)
		return "";
	return "; it may be that " OLDER;
}

static int
unanswered(struct invocation *inv, struct remote *r)
{
	const char *what =
	    errno == ETIMEDOUT ? SILENT : "aved hung up before it answered";

	if (!command_changes(&r->command))
		return fail_as(&inv->err, UNAVAILABLE, "%s", what);
	return fail_as(&inv->err, UNKNOWN,
	    "%s; the change may have been made, in whole or not at all, and "
	    "\"audit\" shows which%s",
	    what, hang_up_hint(r));
}

int
remote_ask(struct invocation *inv, struct remote *r)
{
	struct imsg m;
	int result = 0;

	if (!send_command(r))
		return fail_as(&inv->err, UNAVAILABLE,
		    "cannot send the command: %s; nothing was changed%s",
		    errno == ETIMEDOUT ? SILENT : strerror(errno),
		    hang_up_hint(r));
	progress_step(inv->verb->words, 0, 0);
	while (result == 0 && receive_message(r, &m)) {
		result = take_reply(inv, r, &m, imsg_body(&m));
		imsg_free(&m);
	}
	if (result == 0)
		return unanswered(inv, r);
	if (result == -1 && inv->err.code == ERROR_PROTOCOL &&
	    command_changes(&r->command))
		return fail_as(&inv->err, UNKNOWN,
		    "%s; the change may have been made", inv->err.text);
	return result == 1 ? 0 : -1;
}

int
remote_prepare(struct invocation *inv, struct remote *r)
{
	const char *pattern = argument(inv, "PATTERN");
	struct command *c = &r->command;

	*r = (struct remote){ .sandbox = SANDBOX_TOOL };
	c->verb = inv->verb->ctl;
	c->key.kind = inv->verb->kind;
	c->dry_run = argument(inv, "dry-run") != NULL;
	c->replace = argument(inv, "replace") != NULL;
	c->per_peer = argument(inv, "per-peer") != NULL;
	c->outgoing = argument(inv, "outgoing") != NULL;
	if ((c->prune = argument(inv, "prune") != NULL))
		pattern = argument(inv, "prune");
	if (pattern != NULL && strlcpy(c->nqn, pattern, NQN_SIZE) >= NQN_SIZE)
		return misuse(inv, "the pattern is longer than %d bytes",
		    NQN_MAX);
	if (argument_nqn(inv, "NQN", c->nqn) == -1 ||
	    argument_nqn(inv, "PREFIX", c->nqn) == -1 ||
	    argument_nqn(inv, "NAME", c->nqn) == -1 ||
	    argument_nqn(inv, "peer", c->peer) == -1 ||
	    argument_time(inv, "older", &c->older) == -1 ||
	    argument_time(inv, "TIME", &c->older) == -1 ||
	    argument_time(inv, "unused", &c->unused) == -1)
		return -1;
	return argument_time(inv, "grace", &c->grace);
}

int
remote_open(struct invocation *inv, struct remote *r)
{
	progress_step(inv->verb->words, 0, 0);
	if ((r->fd = connect_daemon(inv)) == -1)
		return -1;
	if (confine(inv, r->sandbox) == 0) {
		if (imsgbuf_init(&r->imsg, r->fd) == 0)
			return 0;
		fail(&inv->err, "out of memory");
	}
	close(r->fd);
	return -1;
}

void
remote_close(struct remote *r)
{
	imsgbuf_clear(&r->imsg);
	close(r->fd);
}

int
remote_run(struct invocation *inv, struct remote *r)
{
	int result = remote_open(inv, r);

	if (result == 0) {
		result = remote_ask(inv, r);
		remote_close(r);
	}
	explicit_bzero(&r->command, sizeof(r->command));
	return result;
}
