/* Adopts the Linux target, from its configfs tree. */
#include <stdio.h>

#include "avectl/adopt/target.h"
#include "avectl/import/files.h"
#include "avectl/import/readers.h"

#define VALUE_SIZE 256

static const char setup[] =
    "nvmet=$(cd \"${1:-/sys/kernel/config/nvmet}\" && pwd) || fail 'there is "
    "no target here'\n"
    "put() { printf '%s\\n' \"$2\" >\"$nvmet/$1\"; }\n"
    "close_port() { rm -f \"$nvmet/$1\"/subsystems/*; }\n"
    "serve() {\n"
    "\tport=$1 && shift\n"
    "\tfor name; do set -- \"$@\" \"$nvmet/subsystems/$name\" && shift; done\n"
    "\tln -s \"$@\" \"$nvmet/$port/subsystems/\"\n"
    "}\n";

/* What was added or removed since the move could not be put back. */
static const char undo_checking[] =
    "has() { needs \"$nvmet/$1\"; }\n"
    "serves_only() {\n"
    "\tfolder=$nvmet/$1/subsystems && shift\n"
    "\tneeds \"$folder\"\n"
    "\tothers=$(ls -A \"$folder\" | wc -l)\n"
    "\tfor name; do\n"
    "\t\thas \"subsystems/$name\"\n"
    "\t\t[ ! -L \"$folder/$name\" ] || others=$((others - 1))\n"
    "\tdone\n"
    "\t[ $others -eq 0 ] || fail \"$folder has a new subsystem, so nothing was "
    "changed\"\n"
    "}\n";

static const char checking[] =
    "is() { [ \"$(cat \"$nvmet/$1\")\" = \"$2\" ] || changed \"$1\"; }\n"
    "has_sha256() { [ \"$(tr -d '\\n' <\"$nvmet/$1\" | sha256sum)\" = \"$2  "
    "-\" ] || changed \"$1\"; }\n"
    "holds() {\n"
    "\tfolder=$1 && shift\n"
    "\t[ \"$(ls -A \"$nvmet/$folder\" | wc -l)\" -eq $# ] || changed "
    "\"$folder\"\n"
    "\tfor name; do ls -d \"$nvmet/$folder/$name\" >/dev/null 2>&1 || changed "
    "\"$folder\"; done\n"
    "}\n"
    "put_key() { put \"$1\" \"$(cat \"$here/$2\")\"; }\n";

/* A host that reconnects to a port whose secrets are half changed gives up. */
enum step {
	CLOSE,
	SECRETS,
	REOPEN,
	STEPS
};

struct reading {
	struct target *target;
	const char *root;
	struct script_parts parts;
	struct buf move[STEPS], undo[STEPS];
};

/* A path within the tree, or from outside it. Each lasts for its block. */
#define WITHIN(...) join((char[LONG_PATH]){ 0 }, __VA_ARGS__)
#define PLACE(r, name) ((struct place){ .file = WITHIN((r)->root, name) })

static const char *
join(char *to, const char *folder, const char *name)
{
	snprintf(to, LONG_PATH, "%s/%s", folder, name);
	return to;
}

/* Reads an attribute into VALUE_SIZE bytes. False, and "", if it is absent. */
static bool
read_value(struct reading *r, const char *name, char *value)
{
	struct source *s = r->target->source;
	struct place place = PLACE(r, name);
	struct buf b = { 0 };
	bool found = !is_absent(place.file) &&
	    load_found(s, place, place.file, KEY_FILE_MAX, &b);

	*value = '\0';
	while (found && b.len > 0 && b.data[b.len - 1] == '\n')
		b.data[--b.len] = '\0';
	if (found && strlcpy(value, (char *)b.data, VALUE_SIZE) >= VALUE_SIZE)
		source_fault(s, place, "the value is too long");
	buf_free(&b);
	return found;
}

/* The same, and has "move" check the value. */
static void
read_setting(struct reading *r, const char *folder, const char *name,
    char *value)
{
	if (read_value(r, WITHIN(folder, name), value))
		script_line(&r->parts.checks, "is", WITHIN(folder, name), value,
		    NULL);
}

/* Returns a folder's names, which "move" checks; or NULL if there are none. */
static char **
read_names(struct reading *r, const char *folder)
{
	char **names = folder_names(r->target->source, WITHIN(r->root, folder));

	if (!is_absent(WITHIN(r->root, folder)))
		script_line(&r->parts.checks, "holds", folder, NULL);
	for (size_t i = 0; names != NULL && names[i] != NULL; i++)
		script_word(&r->parts.checks, names[i]);
	return names;
}

static void
replace_secret(struct reading *r, const char *name, const char *key_file)
{
	char secret[VALUE_SIZE], digest[SCRIPT_DIGEST_SIZE];

	if (!read_value(r, name, secret))
		return;
	if (*secret == '\0')
		script_line(&r->parts.checks, "is", name, "", NULL);
	else if (!script_digest(secret, strlen(secret), digest))
		r->target->source->exhausted = true;
	else {
		script_line(&r->parts.checks, "has_sha256", name, digest, NULL);
		script_line(&r->move[SECRETS], "put_key", name, key_file, NULL);
		script_line(&r->parts.undo_checks, "has", name, NULL);
		script_line(&r->undo[SECRETS], "put", name, secret, NULL);
	}
	explicit_bzero(secret, sizeof(secret));
}

/* The kernel cannot unset a controller secret, so it gets one that nobody uses.
 */
static void
read_host(struct reading *r, const char *folder, const char *nqn)
{
	replace_secret(r, WITHIN(folder, "dhchap_key"), TARGET_KEY);
	replace_secret(r, WITHIN(folder, "dhchap_ctrl_key"), UNUSED_KEY);
}

static void
read_subsystem(struct reading *r, const char *folder, const char *nqn)
{
	struct subsystem *s =
	    target_subsystem(r->target, PLACE(r, folder), nqn);
	char value[VALUE_SIZE], **hosts;

	if (s == NULL)
		return;
	read_setting(r, folder, "attr_allow_any_host", value);
	s->any_host = strcmp(value, "1") == 0;
	hosts = read_names(r, WITHIN(folder, "allowed_hosts"));
	for (size_t i = 0; hosts != NULL && hosts[i] != NULL; i++) {
		read_value(r, WITHIN(WITHIN("hosts", hosts[i]), "dhchap_key"),
		    value);
		target_allow(r->target, PLACE(r, folder), s,
		    (struct grant){ hosts[i], .secret = *value != '\0' });
	}
	explicit_bzero(value, sizeof(value));
	folder_free(hosts);
}

static void
replace_setting(struct reading *r, const char *folder, const char *name,
    const char *old, const char *value)
{
	script_line(&r->move[REOPEN], "put", WITHIN(folder, name), value, NULL);
	script_line(&r->undo[REOPEN], "put", WITHIN(folder, name), old, NULL);
}

/* Returns the port; or NULL if it has no address yet, or after a fault. */
static struct port *
move_port(struct reading *r, const char *folder)
{
	char family[VALUE_SIZE], address[VALUE_SIZE], service[VALUE_SIZE],
	    security[VALUE_SIZE], demand[VALUE_SIZE], moved_to[8];
	size_t before = r->target->nports;
	enum port_tls tls = PORT_PLAIN;
	struct port *p;

	read_setting(r, folder, "addr_adrfam", family);
	read_setting(r, folder, "addr_traddr", address);
	read_setting(r, folder, "addr_trsvcid", service);
	read_setting(r, folder, "addr_tsas", security);
	read_setting(r, folder, "addr_treq", demand);
	if (strncmp(security, "tls", 3) == 0)
		tls = strcmp(demand, "required") == 0 ? PORT_TLS_REQUIRED :
							PORT_TLS_PERMITTED;
	if (*address == '\0' ||
	    (p = target_port(r->target, PLACE(r, folder), address, service,
		 tls)) == NULL)
		return NULL;
	if (r->target->nports == before)
		source_fault(r->target->source, PLACE(r, folder),
		    "another port has this address");
	p->dual_stack =
	    p->address.family == ADDRESS_IPV6 && address_is_any(&p->address);
	snprintf(moved_to, sizeof(moved_to), "%u", p->moved_to);
	script_line(&r->move[CLOSE], "close_port", folder, NULL);
	script_line(&r->undo[CLOSE], "close_port", folder, NULL);
	replace_setting(r, folder, "addr_adrfam", family, "ipv4");
	replace_setting(r, folder, "addr_traddr", address, "127.0.0.1");
	replace_setting(r, folder, "addr_trsvcid", service, moved_to);
	if (tls != PORT_PLAIN) {
		replace_setting(r, folder, "addr_tsas", security, "none");
		replace_setting(r, folder, "addr_treq", demand,
		    "not specified");
	}
	return p;
}

static void
read_port(struct reading *r, const char *folder, const char *id)
{
	char transport[VALUE_SIZE],
	    **names = read_names(r, WITHIN(folder, "subsystems"));
	const struct port *p = NULL;
	struct subsystem *s;

	read_setting(r, folder, "addr_trtype", transport);
	if (strcmp(transport, "tcp") == 0)
		p = move_port(r, folder);
	if (p != NULL)
		script_line(&r->parts.undo_checks, "serves_only", folder, NULL);
	/* The first link opens the port, so all are made by one command. */
	if (p != NULL && names != NULL) {
		script_line(&r->move[REOPEN], "serve", folder, NULL);
		script_line(&r->undo[REOPEN], "serve", folder, NULL);
	}
	for (size_t i = 0; names != NULL && names[i] != NULL; i++) {
		if ((s = target_subsystem(r->target, PLACE(r, folder),
			 names[i])) == NULL)
			continue;
		if (p != NULL) {
			target_serve(s, p);
			script_word(&r->parts.undo_checks, names[i]);
			script_word(&r->move[REOPEN], names[i]);
			script_word(&r->undo[REOPEN], names[i]);
		} else if (strcmp(transport, "tcp") != 0)
			target_serve_other(r->target, PLACE(r, folder), s,
			    transport);
	}
	folder_free(names);
}

static void
read_each(struct reading *r, const char *folder,
    void (*reader)(struct reading *, const char *, const char *))
{
	char **names = read_names(r, folder);

	for (size_t i = 0; names != NULL && names[i] != NULL; i++)
		reader(r, WITHIN(folder, names[i]), names[i]);
	folder_free(names);
}

void
adopt_nvmet(struct target *t, const char *folder)
{
	struct reading r = { t, folder,
		.parts = { "An argument names configfs's nvmet folder, if that "
			   "is elsewhere.",
		    "\"$nvmet\"", setup, .checking = checking } };

	t->name = "nvmet";
	read_configfs(t->source, folder);
	if (t->source->faults.count > 0)
		return;
	buf_printf(&r.parts.undo_checks, "%s", undo_checking);
	read_each(&r, "hosts", read_host);
	read_each(&r, "subsystems", read_subsystem);
	read_each(&r, "ports", read_port);
	for (size_t i = 0; i < STEPS; i++) {
		script_append(&r.parts.steps, &r.move[i]);
		script_append(&r.parts.undo_steps, &r.undo[i]);
	}
	script_compose(t, &r.parts);
}
