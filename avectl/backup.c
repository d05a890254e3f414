/* The backup and restore commands. */
#include <stdio.h>

#include "avectl/progress.h"
#include "avectl/remote.h"
#include "avectl/save.h"
#include "keystore/backup.h"

struct download {
	struct saving file;
	struct buf summary; /* shown only once the file is safe */
};

static int
on_backup_reply(void *arg, uint32_t type, struct cursor c)
{
	struct download *d = arg;

	if (type == CTL_RECORD)
		buf_put(&d->summary, c.p, c.left);
	else if (type != CTL_DATA)
		return 0;
	else if (save_write(&d->file, c.p, c.left) == -1)
		return -1;
	return 1;
}

static bool
is_backup(const uint8_t *p, size_t len)
{
	return len >= strlen(BACKUP_MAGIC) &&
	    memcmp(p, BACKUP_MAGIC, strlen(BACKUP_MAGIC)) == 0;
}

/* Tells aved that the backup was saved. A failure here is only a warning. */
static void
confirm(struct invocation *inv, struct remote *r)
{
	r->command.verb = CTL_BACKUP_SAVED;
	r->hook = NULL;
	if (remote_ask(inv, r) == -1 && inv->err.code != ERROR_UNSUPPORTED)
		output_warn(&inv->out,
		    "the keystore cannot note the backup's time: %s",
		    inv->err.text);
}

static int
fetch(struct invocation *inv, struct remote *r, struct saving *file)
{
	bool connected = remote_open(inv, r) == 0;
	int result = connected ? remote_ask(inv, r) : -1;

	progress_step("saving", 0, 0);
	if (file != NULL)
		result = save_end(file, result);
	if (result == 0)
		confirm(inv, r);
	if (connected)
		remote_close(r);
	return result;
}

int
run_backup(struct invocation *inv)
{
	const char *path = argument(inv, "FILE");
	bool piped = strcmp(path, "-") == 0;
	struct download d = { .file = { inv, path, STDOUT_FILENO, -1 } };
	struct remote r;
	int result;

	if (piped && (inv->out.json || isatty(STDOUT_FILENO)))
		return misuse(inv,
		    "a backup cannot go to a terminal, or mix with JSON");
	if (remote_prepare(inv, &r) == -1)
		return -1;
	if (!piped &&
	    save_begin(&d.file, inv, path, 0600, is_backup, "a backup") == -1)
		return -1;
	r.hook = on_backup_reply;
	r.arg = &d;
	result = fetch(inv, &r, piped ? NULL : &d.file);
	if (result == 0 && !piped)
		output_fields(&inv->out, &d.summary);
	if (result == 0)
		output_warn(&inv->out,
		    "a backup is sealed: restoring it needs the master key, so "
		    "keep a copy of that, in another place");
	buf_free(&d.summary);
	return result;
}

int
run_restore(struct invocation *inv)
{
	struct buf backup = { 0 };
	struct remote r;
	int result = remote_prepare(inv, &r);

	progress_reading(argument(inv, "FILE"));
	if (result == 0)
		result = read_input(inv, argument(inv, "FILE"), CTL_UPLOAD_MAX,
		    &backup);
	r.upload = &backup;
	if (result == 0)
		result = remote_run(inv, &r);
	buf_free(&backup);
	return result;
}
