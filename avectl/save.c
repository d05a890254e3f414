#include <sys/types.h>
#include <sys/socket.h>

#include <errno.h>
#include <signal.h>

#include "avectl/save.h"
#include "common/sandbox/sandbox.h"

enum save_action {
	DISCARD,
	COMMIT
};

static ssize_t
receive(int channel, void *p, size_t len)
{
	ssize_t n;

	while ((n = read(channel, p, len)) == -1 && errno == EINTR)
		continue;
	return n;
}

/* An answer is an error's text, which is empty for success, and a NUL. */
static void
answer(int channel, int result, const struct error *err)
{
	const char *text = result == 0 ? "" : err->text;

	file_write(channel, text, strlen(text) + 1);
}

static int
await_answer(int channel, struct error *err)
{
	char text[sizeof(err->text)];

	for (size_t i = 0;
	     i < sizeof(text) && receive(channel, text + i, 1) == 1; i++)
		if (text[i] == '\0')
			return i == 0 ? 0 : fail_as(err, IO, "%s", text);
	return fail(err, "the helper process ended before it answered");
}

/* The helper. It outlives an interrupted avectl, to remove the partial file. */
static void
serve(int channel, struct draft *d)
{
	uint8_t action = DISCARD;
	struct error err;
	int result = 0;

	signal(SIGHUP, SIG_IGN);
	signal(SIGINT, SIG_IGN);
	signal(SIGTERM, SIG_IGN);
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		close(fd);
	if (fchdir(d->dir) == -1)
		result = fail_errno(&err, "cannot enter the file's folder");
	else if (sandbox_enter(SANDBOX_TOOL_SAVING, &err) == NULL)
		result = -1;
	else
		answer(channel, 0, &err);
	if (result == 0 && receive(channel, &action, 1) == 1 &&
	    action == COMMIT)
		result = draft_commit(d, &err);
	else
		draft_discard(d);
	answer(channel, result, &err);
}

static int
start_helper(struct draft *d, struct error *err)
{
	int pair[2];
	pid_t pid;

	if (socketpair(AF_UNIX, SOCK_STREAM, 0, pair) == -1)
		return fail_errno(err, "cannot start a helper process");
	if ((pid = fork()) == 0) {
		close(pair[0]);
		serve(pair[1], d);
		_exit(0);
	}
	if (pid == -1)
		fail_errno(err, "cannot start a helper process");
	close(pair[1]);
	if (pid != -1 && await_answer(pair[0], err) == 0)
		return pair[0];
	close(pair[0]);
	return -1;
}

int
save_begin(struct saving *s, struct invocation *inv, const char *path,
    mode_t mode, file_judge *recognise, const char *kind)
{
	struct draft d;

	if (file_may_replace(path, recognise, kind, &inv->err) == -1 ||
	    draft_open(&d, path, mode, &inv->err) == -1)
		return fail(&inv->err, "%s: %s", path, inv->err.text);
	*s = (struct saving){ inv, path, d.fd, start_helper(&d, &inv->err) };
	if (s->helper == -1) {
		draft_discard(&d);
		return fail(&inv->err, "%s: %s", path, inv->err.text);
	}
	close(d.dir);
	return 0;
}

int
save_write(struct saving *s, const void *bytes, size_t len)
{
	if (file_write(s->fd, bytes, len) == -1)
		return fail_errno_as(&s->inv->err, IO, "%s: cannot write",
		    s->path);
	return 0;
}

static int
instruct(int helper, uint8_t action, struct error *err)
{
	if (file_write(helper, &action, 1) == -1)
		return fail_errno(err, "the helper process has ended");
	return await_answer(helper, err);
}

int
save_end(struct saving *s, int result)
{
	struct error err;

	close(s->fd);
	if (result == -1)
		instruct(s->helper, DISCARD, &err);
	else if (instruct(s->helper, COMMIT, &err) == -1)
		result = fail_as(&s->inv->err, IO, "%s: %s", s->path, err.text);
	close(s->helper);
	return result;
}
