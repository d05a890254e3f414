/* The commands that are one question to aved, with or without a key. */
#include <stdio.h>

#include "avectl/remote.h"

int
run_plain(struct invocation *inv)
{
	struct remote r;

	return remote_prepare(inv, &r) == -1 ? -1 : remote_run(inv, &r);
}

static int
reveal(struct invocation *inv, const char *name, const char *text)
{
	struct buf b = { 0 };

	if (inv->out.json) {
		field_text(&b, name, text);
		output_fields(&inv->out, &b);
	} else
		puts(text);
	if (fflush(stdout) == EOF)
		return fail_errno(&inv->err,
		    "the new %s is in force but was not printed, so set "
		    "another",
		    name);
	return 0;
}

/* Sends the command's key or, if it has none, one that is printed afterwards.
 */
static int
send_key(struct invocation *inv, struct remote *r)
{
	enum key_kind kind = inv->verb->kind;
	struct key *key = &r->command.key;
	char text[KEY_TEXT_SIZE] = "";
	int result = key_argument(inv, key_kind_name(kind), kind, key);

	if (result == 0 && inv->verb->ctl == CTL_ENTITY_ADD)
		result = key_argument(inv, "psk", KEY_PSK, &r->command.psk);
	if (result == 0 && key->len == 0) {
		key_generate(key, kind);
		key_format(key, text);
	}
	if (result == 0)
		result = remote_run(inv, r);
	if (result == 0 && text[0] != '\0')
		result = reveal(inv, key_kind_name(kind), text);
	explicit_bzero(text, sizeof(text));
	explicit_bzero(r, sizeof(*r));
	return result;
}

int
run_key(struct invocation *inv)
{
	struct remote r;

	return remote_prepare(inv, &r) == -1 ? -1 : send_key(inv, &r);
}
