/* The commands that move many keys: import, backup and restore. */
#include <stdio.h>

#include "avectl/import/source.h"
#include "avectl/remote.h"
#include "common/file.h"
#include "keystore/backup.h"

struct importing {
	struct invocation *inv;
	struct source source;
	size_t isolated;
	bool listing;
};

static int
on_import_reply(void *arg, uint32_t type, struct cursor c)
{
	struct importing *im = arg;
	struct buf summary = { 0 };
	size_t number;

	if (type == CTL_LIST)
		im->listing = *get_str(&c, CTL_TEXT_MAX) != '\0';
	else if (type == CTL_FAULT) {
		number = get_u32(&c);
		source_conflict(&im->source, number, get_str(&c, CTL_TEXT_MAX));
		return 1;
	} else if (type == CTL_RECORD && im->listing)
		im->isolated++;
	else if (type == CTL_RECORD &&
	    field_find(c, "added").type != FIELD_NULL) {
		buf_put(&summary, c.p, c.left);
		field_count(&summary, "skipped", im->source.skipped);
		output_fields(&im->inv->out, &summary);
		return 1;
	}
	return 0;
}

int
run_import(struct invocation *inv)
{
	struct importing im = { .inv = inv, .source = { .out = &inv->out } };
	struct buf upload = { 0 };
	struct remote r;
	int result = remote_prepare(inv, &r);

	if (result == 0)
		result =
		    source_read(&im.source, argument(inv, "PATH"), &inv->err);
	if (result == 0) {
		source_encode(&im.source, &upload);
		r.upload = &upload;
		r.hook = on_import_reply;
		r.arg = &im;
		result = upload.failed || upload.len > CTL_UPLOAD_MAX ?
		    fail(&inv->err, "the source is too large") :
		    remote_run(inv, &r);
	}
	buf_free(&upload);
	source_free(&im.source);
	if (result == -1)
		return -1;
	if (im.isolated > 0)
		output_warn(&inv->out,
		    "the %zu that cannot connect to the AVE can still be "
		    "verified; they need a PSK only to ask it themselves",
		    im.isolated);
	output_warn(&inv->out,
	    "peers know the imported secrets, and whoever knows an entity's "
	    "secret can pose as the AVE to it; give each authenticator a PSK "
	    "with \"psk set\"");
	return 0;
}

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
