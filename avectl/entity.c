/* The commands that are one request to aved, with or without a key. */
#include <errno.h>
#include <stdio.h>

#include "avectl/remote.h"

int
run_plain(struct invocation *inv)
{
	struct remote r;

	return remote_prepare(inv, &r) == -1 ? -1 : remote_run(inv, &r);
}

/* The keyword of a key's file, and its name in JSON. */
static const char *
key_word(enum key_kind kind)
{
	return key_kind_name(kind == KEY_TLS ? KEY_PSK : kind);
}

static int
reveal(struct invocation *inv, const struct key *key)
{
	const char *name = key_word(key->kind);
	char text[KEY_TEXT_SIZE];
	struct buf b = { 0 };

	key_format(key, text);
	if (inv->out.json) {
		field_text(&b, name, text);
		output_fields(&inv->out, &b);
	} else
		puts(text);
	explicit_bzero(text, sizeof(text));
	if (output_sync(&inv->out) == -1)
		return fail_errno_as(&inv->err, IO,
		    "the new %s cannot be written out, so nothing was changed",
		    name);
	return 0;
}

/* Dry run, print, then commit: a generated key is never in force unseen. */
static int
enrol_new_key(struct invocation *inv, struct remote *r)
{
	const char *name = key_word(r->command.key.kind);

	r->command.dry_run = true;
	r->hook = remote_ignore;
	if (remote_ask(inv, r) == -1 || reveal(inv, &r->command.key) == -1)
		return -1;
	r->command.dry_run = false;
	r->hook = NULL;
	if (remote_ask(inv, r) == 0)
		return 0;
	return fail(&inv->err,
	    inv->err.code == ERROR_UNKNOWN ?
		"%s; keep the %s that was printed, as it may be in force" :
		"%s; the %s that was printed is void",
	    inv->err.text, name);
}

static int
send_key(struct invocation *inv, struct remote *r)
{
	enum key_kind kind = inv->verb->kind;
	struct key *key = &r->command.key;
	int result;

	if (key_argument(inv, key_word(kind), kind, key) == -1 ||
	    (inv->verb->ctl == CTL_ENTITY_ADD &&
		key_argument(inv, "psk", KEY_PSK, &r->command.psk) == -1))
		return -1;
	if (key->len > 0)
		return remote_run(inv, r);
	key_generate(key, kind);
	if (remote_open(inv, r) == -1)
		return -1;
	result = enrol_new_key(inv, r);
	remote_close(r);
	return result;
}

int
run_key(struct invocation *inv)
{
	struct remote r;
	int result = remote_prepare(inv, &r) == -1 ? -1 : send_key(inv, &r);

	explicit_bzero(&r, sizeof(r));
	return result;
}
