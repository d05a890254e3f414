/* The commands that move many keys: backup and restore. */
#include <stdio.h>

#include "avectl/remote.h"
#include "common/util/file.h"
#include "keystore/backup.h"

struct saving {
	struct invocation *inv;
	int fd;
	struct buf summary; /* shown only once the file is safe */
};

static int
on_backup_reply(void *arg, uint32_t type, struct cursor c)
{
	struct saving *s = arg;

	if (type == CTL_RECORD)
		buf_put(&s->summary, c.p, c.left);
	else if (type != CTL_DATA)
		return 0;
	else if (file_write(s->fd, c.p, c.left) == -1)
		return fail_errno(&s->inv->err, "%s: cannot write",
		    argument(s->inv, "FILE"));
	return 1;
}

static bool
is_backup(const uint8_t *p, size_t len)
{
	return len >= strlen(BACKUP_MAGIC) &&
	    memcmp(p, BACKUP_MAGIC, strlen(BACKUP_MAGIC)) == 0;
}

int
run_backup(struct invocation *inv)
{
	const char *path = argument(inv, "FILE");
	bool piped = strcmp(path, "-") == 0;
	struct saving s = { inv, STDOUT_FILENO, { 0 } };
	struct draft draft;
	struct remote r;
	int result;

	if (piped && (inv->out.json || isatty(STDOUT_FILENO)))
		return misuse(inv,
		    "a backup cannot go to a terminal, or mix with JSON");
	if (remote_prepare(inv, &r) == -1)
		return -1;
	if (!piped) {
		if (file_may_replace(path, is_backup, "a backup", &inv->err) ==
			-1 ||
		    draft_open(&draft, path, 0600, &inv->err) == -1)
			return fail(&inv->err, "%s: %s", path, inv->err.text);
		s.fd = draft.fd;
		inv->folder = draft.dir;
		r.sandbox = SANDBOX_TOOL_SAVING;
	}
	r.hook = on_backup_reply;
	r.arg = &s;
	result = remote_run(inv, &r);
	if (!piped && result == -1)
		draft_discard(&draft);
	else if (!piped && (result = draft_commit(&draft, &inv->err)) == -1)
		fail(&inv->err, "%s: %s", path, inv->err.text);
	if (result == 0 && !piped)
		output_fields(&inv->out, &s.summary);
	if (result == 0)
		output_warn(&inv->out,
		    "a backup is sealed: restoring it needs the master key, so "
		    "keep a copy of that, in another place");
	buf_free(&s.summary);
	return result;
}

int
run_restore(struct invocation *inv)
{
	struct buf backup = { 0 };
	struct remote r;
	int result = remote_prepare(inv, &r);

	if (result == 0)
		result = read_input(inv, argument(inv, "FILE"), CTL_UPLOAD_MAX,
		    &backup);
	r.upload = &backup;
	if (result == 0)
		result = remote_run(inv, &r);
	buf_free(&backup);
	return result;
}
