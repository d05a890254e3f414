#include <sys/types.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <errno.h>
#include <stdio.h>

#include "avectl/remote.h"
#include "common/chan.h"

static int
connect_daemon(struct invocation *inv)
{
	struct sockaddr_un sun = { .sun_family = AF_UNIX };
	int fd, error;

	if (strlcpy(sun.sun_path, inv->socket, sizeof(sun.sun_path)) >=
	    sizeof(sun.sun_path))
		return fail(&inv->err, "%s: the path is too long for a socket",
		    inv->socket);
	if ((fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)) == -1)
		return fail_errno(&inv->err, "socket");
	if (connect(fd, (struct sockaddr *)&sun, sizeof(sun)) == 0)
		return fd;
	error = errno;
	close(fd);
	return fail(&inv->err, "%s: %s; %s", inv->socket, strerror(error),
	    error == EACCES ?
		"only root and the user who started aved may use it" :
		"is aved running, and is this its control socket?");
}

static bool
send_message(struct imsgbuf *ib, uint32_t type, const void *data, size_t len)
{
	return imsg_compose(ib, type, 0, 0, -1, data, len) == 1 &&
	    imsgbuf_flush(ib) == 0;
}

static bool
send_command(struct imsgbuf *ib, struct remote *r)
{
	size_t total = r->upload != NULL ? r->upload->len : 0, len;
	struct buf b = { 0 };
	bool ok;

	r->command.upload = (uint32_t)total;
	command_encode(&b, &r->command);
	ok = !b.failed && send_message(ib, CTL_COMMAND, b.data, b.len);
	buf_free(&b);
	for (size_t at = 0; ok && at < total; at += len) {
		len = MINIMUM(total - at, CHAN_PAYLOAD_MAX);
		ok = send_message(ib, CTL_DATA, r->upload->data + at, len);
	}
	return ok;
}

/* 0 to go on, 1 at a successful end, or -1. */
static int
take_reply(struct invocation *inv, struct remote *r, uint32_t type,
    struct cursor c)
{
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
		output_progress(&inv->out, inv->verb->words, done, get_u64(&c));
		break;
	case CTL_DONE:
		text = get_str(&c, CTL_TEXT_MAX);
		if (cursor_done(&c))
			return *text == '\0' ? 1 : fail(&inv->err, "%s", text);
		break;
	default:
		c.failed = true;
	}
	return cursor_done(&c) ? 0 :
				 fail(&inv->err, "aved sent a malformed reply");
}

static int
converse(struct invocation *inv, struct remote *r, struct imsgbuf *ib)
{
	uint8_t payload[CHAN_PAYLOAD_MAX];
	struct imsg m;
	int result = 0;
	size_t len;

	if (!send_command(ib, r))
		return fail_errno(&inv->err,
		    "cannot send the command; nothing was changed");
	while (result == 0 && imsg_await(ib, &m) == 1) {
		len = MINIMUM(imsg_get_len(&m), sizeof(payload));
		if (len > 0 && imsg_get_buf(&m, payload, len) == -1)
			len = 0;
		result =
		    take_reply(inv, r, imsg_get_type(&m), CURSOR(payload, len));
		imsg_free(&m);
	}
	if (result == 0)
		return fail(&inv->err,
		    "aved hung up before it answered; a change is made in "
		    "whole or not at all, and \"audit\" shows which");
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
	if (pattern != NULL && strlcpy(c->nqn, pattern, NQN_SIZE) >= NQN_SIZE)
		return misuse(inv, "the pattern is longer than %d bytes",
		    NQN_MAX);
	if (argument_nqn(inv, "NQN", c->nqn) == -1 ||
	    argument_nqn(inv, "peer", c->peer) == -1)
		return -1;
	return argument_time(inv, "grace", &c->grace);
}

int
remote_run(struct invocation *inv, struct remote *r)
{
	struct imsgbuf ib;
	int fd = connect_daemon(inv), result = -1;

	if (fd != -1 && confine(inv, r->sandbox) == 0) {
		if (imsgbuf_init(&ib, fd) == -1)
			fail(&inv->err, "out of memory");
		else {
			result = converse(inv, r, &ib);
			imsgbuf_clear(&ib);
		}
	}
	if (fd != -1)
		close(fd);
	explicit_bzero(&r->command, sizeof(r->command));
	return result;
}
