/* The frame of the scripts "move" and "undo", and quoting for the shell. */
#include <stdarg.h>

#include "avectl/adopt/target.h"
#include "common/util/text.h"

#define BEGINNING                                                          \
	"set -eu\n"                                                        \
	"here=$(cd \"$(dirname \"$0\")\" && pwd)\n"                        \
	"fail() { printf '%s: %s\\n' \"$0\" \"$*\" >&2; exit 1; }\n"       \
	"needs() { [ -e \"$1\" ] || fail \"$1 is missing, so nothing was " \
	"changed\"; }\n"

static const char move_checks[] =
    "changed() { fail \"$1 is not as it was read, so nothing was changed\"; }\n"
    "\n"
    "# Check that the target is as it was read.\n"
    "for file in undo " TARGET_KEY " " UNUSED_KEY
    "; do needs \"$here/$file\"; done\n";

/* Nothing may keep the trap from its "undo", not even a lost terminal. */
#define MOVE_GUARD                                                           \
	"avegated -n -f \"$here/" GATEWAY_CONF                               \
	"\" || fail 'the gateway could not start, so nothing was changed'\n" \
	"\n"                                                                 \
	"# From here on, a failure puts everything back.\n"                  \
	"go_back() {\n"                                                      \
	"\tset +e\n"                                                         \
	"\ttrap '' HUP INT PIPE TERM\n"                                      \
	"\techo \"$0: a step failed\" >&2\n"                                 \
	"\tMOVING=yes sh \"$here/undo\" %s\n"                                \
	"\texit 1\n"                                                         \
	"}\n"                                                                \
	"trap go_back EXIT\n"                                                \
	"trap 'exit 1' HUP INT PIPE TERM\n"

static const char move_end[] =
    "trap - EXIT\n"
    "\n"
    "cat <<END\n"
    "The target has moved, and its hosts wait for the gateway. Start it now:\n"
    "    avegated -f '$here/" GATEWAY_CONF "'\n"
    "To make the change last, save the target's configuration as you usually "
    "do,\n"
    "copy '$here'/avegated* to " SYSCONFDIR
    ", and enable the service avegated.\n"
    "END\n";

static const char undo_guard[] =
    "\n"
    "! avectl -s " GATEWAY_SOCKET
    " status >/dev/null 2>&1 || [ -n \"${MOVING:-}\" ] ||\n"
    "\tfail 'stop the gateway first: it has the ports'\n";

void
script_word(struct buf *b, const char *word)
{
	b->len -= b->len > 0; /* the newline */
	buf_printf(b, " '");
	for (; *word != '\0'; word++)
		if (*word == '\'')
			buf_printf(b, "'\\''");
		else
			buf_u8(b, (uint8_t)*word);
	buf_printf(b, "'\n");
}

void
script_line(struct buf *b, const char *command, ...)
{
	const char *word;
	va_list ap;

	buf_printf(b, "%s\n", command);
	va_start(ap, command);
	while ((word = va_arg(ap, const char *)) != NULL)
		script_word(b, word);
	va_end(ap);
}

bool
script_digest(const void *bytes, size_t len, char *hex)
{
	uint8_t digest[HASH_MAX];

	if (hash_digest(HASH_SHA256, bytes, len, digest) == -1)
		return false;
	hex_encode(hex, digest, hash_len(HASH_SHA256));
	return true;
}

void
script_append(struct buf *to, struct buf *part)
{
	to->failed |= part->failed;
	buf_put(to, part->data, part->len);
	buf_free(part);
}

void
script_compose(struct target *t, struct script_parts *p)
{
	buf_printf(&t->move,
	    "#!/bin/sh\n"
	    "# Moves the %s target to the loopback address, and overwrites its "
	    "secrets\n"
	    "# with the gateway's. Run it as root, on the target's machine.\n"
	    "# %s\n%s%s%s%s",
	    t->name, p->argument, BEGINNING, p->setup, p->checking,
	    move_checks);
	script_append(&t->move, &p->checks);
	buf_printf(&t->move, MOVE_GUARD, p->variables);
	script_append(&t->move, &p->steps);
	buf_printf(&t->move, "%s", move_end);

	buf_printf(&t->undo,
	    "#!/bin/sh\n"
	    "# Puts the %s target back as it was before \"move\". Keep this "
	    "file as\n"
	    "# secret as the hosts' keys, and destroy it once you will not go "
	    "back.\n"
	    "# %s\n%s%s%s",
	    t->name, p->argument, BEGINNING, p->setup, undo_guard);
	script_append(&t->undo, &p->undo_checks);
	script_append(&t->undo, &p->undo_steps);
	buf_printf(&t->undo, "echo 'The target is back as it was.'\n");
}
