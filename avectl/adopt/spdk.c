/* Adopts SPDK's target, from the output of its save_config. */
#include <stdio.h>

#include "avectl/adopt/target.h"
#include "avectl/import/files.h"
#include "avectl/import/json.h"

#define KEY_NAME "avegated-target"

static const char setup[] =
    "program=${1:-rpc.py} socket=${2:-/var/tmp/spdk.sock}\n"
    "rpc() { \"$program\" -s \"$socket\" \"$@\" >/dev/null; }\n"
    "try() { rpc \"$@\" 2>/dev/null || true; }\n"
    "rpc spdk_get_version || fail \"SPDK does not answer $program on "
    "$socket\"\n";

static const char checking[] =
    "has_sha256() {\n"
    "\t[ \"$(\"$program\" -s \"$socket\" save_config | tr -d ' \\t\\n' | "
    "sha256sum)\" = \"$1  -\" ] ||\n"
    "\t\tchanged \"SPDK's configuration\"\n"
    "}\n";

/* A host that reconnects to a listener whose keys are half changed gives up. */
enum step {
	CLOSE,
	ADD_KEYS,
	HOSTS,
	REMOVE_KEYS,
	REOPEN,
	STEPS
};

struct reading {
	struct target *target;
	struct buf move[STEPS], undo[STEPS], undo_checks;
	/* The names of the keys that hosts have, and that anything else has. */
	struct buf host_keys, other_keys;
};

static const char *const key_members[] = { "dhchap_key", "dhchap_ctrlr_key",
	"psk" };

static bool
is_true(const struct node *params, const char *name)
{
	struct node n = node_member(params, name, NODE_ANY);

	return n.value != NULL && *n.value == 't';
}

static bool
lists(const struct buf *names, const char *name)
{
	struct cursor c = CURSOR(names->data, names->len);

	while (c.left > 0)
		if (strcmp(get_str(&c, JSON_TEXT_SIZE), name) == 0)
			return true;
	return false;
}

static void
note_keys(struct buf *names, const struct node *params)
{
	char name[JSON_TEXT_SIZE];

	for (size_t i = 0; i < nitems(key_members); i++)
		if (node_text(params, key_members[i], name) != NULL)
			buf_str(names, name);
}

/* As one word, so that a value that begins with a dash stays a value. */
static void
add_option(struct buf *b, const char *option, const char *value)
{
	char word[JSON_TEXT_SIZE + 32];

	snprintf(word, sizeof(word), "--%s=%s", option,
	    value != NULL ? value : "");
	if (value != NULL)
		script_word(b, word);
}

static void
add_names(struct buf *b, const char *first, const char *second)
{
	script_word(b, "--");
	script_word(b, first);
	if (second != NULL)
		script_word(b, second);
}

static void
read_subsystem(struct reading *r, const struct node *params)
{
	struct subsystem *s = target_subsystem(r->target, node_place(params),
	    NODE_TEXT(params, "nqn"));

	if (s != NULL)
		s->any_host = is_true(params, "allow_any_host");
	if (is_true(params, "ana_reporting"))
		source_fault(r->target->source, node_place(params),
		    "the subsystem reports ANA states, which its listeners "
		    "would lose");
}

static void
read_host(struct reading *r, const struct node *params)
{
	static const char *const options[] = { "dhchap-key", "dhchap-ctrlr-key",
		"psk" };
	struct subsystem *s = target_subsystem(r->target, node_place(params),
	    NODE_TEXT(params, "nqn"));
	struct grant g = { NODE_TEXT(params, "host"),
		.secret = node_has(params, "dhchap_key"),
		.tls_key = node_has(params, "psk") };
	struct buf *move = &r->move[HOSTS], *undo = &r->undo[HOSTS];

	if (s == NULL)
		return;
	target_allow(r->target, node_place(params), s, g);
	if (g.host == NULL || (!g.secret && !g.tls_key))
		return;
	note_keys(&r->host_keys, params);
	script_line(move, "rpc nvmf_subsystem_remove_host --", s->nqn, g.host,
	    NULL);
	script_line(move,
	    g.secret ? "rpc nvmf_subsystem_add_host --dhchap-key=" KEY_NAME :
		       "rpc nvmf_subsystem_add_host",
	    NULL);
	add_names(move, s->nqn, g.host);
	script_line(undo, "try nvmf_subsystem_remove_host --", s->nqn, g.host,
	    NULL);
	script_line(undo, "rpc nvmf_subsystem_add_host", NULL);
	for (size_t i = 0; i < nitems(options); i++)
		add_option(undo, options[i], NODE_TEXT(params, key_members[i]));
	add_names(undo, s->nqn, g.host);
}

static void
add_old_listener(struct buf *b, const char *command, const struct node *at)
{
	script_line(b, command, NULL);
	add_option(b, "adrfam", NODE_TEXT(at, "adrfam"));
	add_option(b, "traddr", NODE_TEXT(at, "traddr"));
	add_option(b, "trsvcid", NODE_TEXT(at, "trsvcid"));
}

static void
add_moved_listener(struct buf *b, const char *command, const struct port *p,
    const char *nqn)
{
	buf_printf(b, "%s -t tcp -a 127.0.0.1 -s %u\n", command, p->moved_to);
	add_names(b, nqn, NULL);
}

static void
move_listener(struct reading *r, const struct node *params,
    const struct node *at, const struct port *p, const char *nqn)
{
	add_old_listener(&r->move[CLOSE],
	    "rpc nvmf_subsystem_remove_listener -t tcp", at);
	add_names(&r->move[CLOSE], nqn, NULL);
	add_moved_listener(&r->move[REOPEN], "rpc nvmf_subsystem_add_listener",
	    p, nqn);

	add_moved_listener(&r->undo[CLOSE],
	    "try nvmf_subsystem_remove_listener", p, nqn);
	add_old_listener(&r->undo[CLOSE],
	    "try nvmf_subsystem_remove_listener -t tcp", at);
	add_names(&r->undo[CLOSE], nqn, NULL);
	add_old_listener(&r->undo[REOPEN],
	    "rpc nvmf_subsystem_add_listener -t tcp", at);
	if (is_true(params, "secure_channel"))
		script_word(&r->undo[REOPEN], "--secure-channel");
	add_option(&r->undo[REOPEN], "sock-impl",
	    NODE_TEXT(params, "sock_impl"));
	add_names(&r->undo[REOPEN], nqn, NULL);
}

static const char *
text_or_empty(const char *text)
{
	return text != NULL ? text : "";
}

static void
read_listener(struct reading *r, const struct node *params)
{
	struct node at = node_member(params, "listen_address", NODE_OBJECT);
	const char *nqn = NODE_TEXT(params, "nqn"),
		   *transport = text_or_empty(NODE_TEXT(&at, "trtype"));
	bool tls = is_true(params, "secure_channel") ||
	    strcmp(text_or_empty(NODE_TEXT(params, "sock_impl")), "ssl") == 0;
	struct subsystem discovery = { 0 }, *s = &discovery;
	const struct port *p;

	if ((nqn == NULL || strcmp(nqn, NQN_DISCOVERY) != 0) &&
	    (s = target_subsystem(r->target, node_place(params), nqn)) == NULL)
		return;
	if (strcasecmp(transport, "tcp") != 0)
		target_serve_other(r->target, node_place(&at), s, transport);
	else if (tls && s == &discovery)
		source_fault(r->target->source, node_place(params),
		    "discovery uses TLS here, and a gateway's is plain");
	else if ((p = target_port(r->target, node_place(&at),
		      text_or_empty(NODE_TEXT(&at, "traddr")),
		      text_or_empty(NODE_TEXT(&at, "trsvcid")),
		      tls ? PORT_TLS_REQUIRED : PORT_PLAIN)) != NULL) {
		target_serve(s, p);
		move_listener(r, params, &at, p, nqn);
	}
}

static void
read_call(void *arg, const char *method, const struct node *params)
{
	struct reading *r = arg;

	if (strncmp(method, "nvmf_", 5) == 0 && node_has(params, "tgt_name"))
		source_fault(r->target->source, node_place(params),
		    "only SPDK's default target can be adopted");
	else if (strcmp(method, "nvmf_create_subsystem") == 0)
		read_subsystem(r, params);
	else if (strcmp(method, "nvmf_subsystem_add_host") == 0)
		read_host(r, params);
	else if (strcmp(method, "nvmf_subsystem_add_listener") == 0)
		read_listener(r, params);
	else
		note_keys(&r->other_keys, params);
}

/* A key that SPDK also uses as a host must stay in its keyring. */
static void
read_key(void *arg, const char *method, const struct node *params)
{
	struct reading *r = arg;
	const char *name, *path;

	if (strcmp(method, "keyring_file_add_key") != 0)
		return;
	name = NODE_TEXT(params, "name");
	path = NODE_TEXT(params, "path");
	if (name == NULL || path == NULL || !lists(&r->host_keys, name) ||
	    lists(&r->other_keys, name))
		return;
	script_line(&r->move[REMOVE_KEYS], "rpc keyring_file_remove_key --",
	    name, NULL);
	script_line(&r->undo_checks, "needs", path, NULL);
	script_line(&r->undo[ADD_KEYS], "try keyring_file_add_key --", name,
	    path, NULL);
}

static void
add_check(struct target *t, struct buf *checks, const char *text)
{
	char digest[SCRIPT_DIGEST_SIZE];
	struct buf bare = { 0 };

	for (; *text != '\0'; text++)
		if (strchr(" \t\n", *text) == NULL)
			buf_u8(&bare, (uint8_t)*text);
	if (bare.failed || !script_digest(bare.data, bare.len, digest))
		t->source->exhausted = true;
	else
		script_line(checks, "has_sha256", digest, NULL);
	buf_free(&bare);
}

void
adopt_spdk(struct target *t, const char *path, char *text)
{
	struct script_parts parts = { "The arguments name rpc.py and SPDK's "
				      "socket, if they are elsewhere.",
		"\"$program\" \"$socket\"", setup, .checking = checking };
	struct document d = { .source = t->source, .file = path, .text = text };
	struct node root = { &d, text + strspn(text, " \t\n"), "$" };
	struct reading r = { .target = t };
	struct error err;
	const char *where;

	t->name = "SPDK";
	if (jsontext_check(text, &where, &err) == -1) {
		source_fault(t->source, document_place(&d, where),
		    "%s; the source must be nvmet's configfs folder, or SPDK's "
		    "save_config",
		    err.text);
		return;
	}
	read_spdk(&root);
	if (t->source->faults.count > 0)
		return;
	add_check(t, &parts.checks, text);
	script_line(&r.move[ADD_KEYS],
	    "rpc keyring_file_add_key " KEY_NAME " \"$here/" TARGET_KEY "\"",
	    NULL);
	script_line(&r.undo[REMOVE_KEYS],
	    "try keyring_file_remove_key " KEY_NAME, NULL);
	spdk_each_call(&root, read_call, &r);
	spdk_each_call(&root, read_key, &r);
	for (size_t i = 0; i < STEPS; i++) {
		script_append(&parts.steps, &r.move[i]);
		script_append(&parts.undo_steps, &r.undo[i]);
	}
	/* "move" must not begin what could not be undone. */
	buf_put(&parts.checks, r.undo_checks.data, r.undo_checks.len);
	parts.undo_checks = r.undo_checks;
	t->source->exhausted |= r.host_keys.failed || r.other_keys.failed;
	buf_free(&r.host_keys);
	buf_free(&r.other_keys);
	script_compose(t, &parts);
}
