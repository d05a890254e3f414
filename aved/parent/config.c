#include "aved/parent/config.h"
#include "common/ave/pdu.h"
#include "common/ave/psk.h"
#include "common/daemon/control.h"
#include "common/util/log.h"

#define AT(field) offsetof(struct config, field)

static void
parse_tls_files(struct line *l, struct config *c)
{
	static const char *const keywords[TLS_FILES] = { NULL, "key", "ca" };
	char path[PATH_MAX];

	for (size_t i = 0; i < TLS_FILES; i++) {
		if (keywords[i] != NULL)
			line_expect(l, keywords[i]);
		line_path(l, path);
		if (c->tls_files[i][0] != '\0' &&
		    strcmp(c->tls_files[i], path) != 0)
			line_fail(l,
			    "certificate listeners must all name the same "
			    "files");
		if (!l->failed)
			strlcpy(c->tls_files[i], path, PATH_MAX);
	}
}

static void
parse_listen(struct line *l, void *config)
{
	struct config *c = config;
	struct listener *newer = listeners_parse(&c->listeners, l, AVE_PORT);

	if (newer == NULL)
		return;
	if ((newer->certificate = line_accept(l, "certificate")))
		parse_tls_files(l, c);
	else if (!WITH_PSK)
		line_fail(l,
		    "this aved was built without OpenSSL, so it has no PSK "
		    "listener; give certificate, key and ca");
}

static void
parse_socket(struct line *l, void *sockets)
{
	struct socket_config newer = { .group = "" }, *slot = sockets;

	line_path(l, newer.path);
	if (strlen(newer.path) >=
	    sizeof(((struct sockaddr_un *)NULL)->sun_path))
		line_fail(l, "the path is too long for a socket");
	if (line_accept(l, "read-only")) {
		slot++;
		if (line_accept(l, "group"))
			line_name(l, newer.group);
	}
	if (slot->path[0] != '\0')
		line_fail(l, "there is already such a control socket");
	*slot = newer;
}

static void
parse_prefork(struct line *l, void *to)
{
	*(uint32_t *)to = (uint32_t)line_number(l, 1, PREFORK_MAX);
}

static void
parse_formula(struct line *l, void *to)
{
	if (line_accept(l, formula_name(FORMULA_BASE)))
		*(uint32_t *)to = FORMULA_BASE;
	else if (line_accept(l, formula_name(FORMULA_TP8019)))
		*(uint32_t *)to = FORMULA_TP8019;
	else
		line_fail(l, "expected \"base\" or \"tp8019\"");
}

static void
parse_suites(struct line *l, void *to)
{
	const char *list = line_word(l, "a list of suites");

	l->failed = l->failed || tls_suite_list(list, to, &l->err) == -1;
}

static void
parse_groups(struct line *l, void *to)
{
	const char *list = line_word(l, "a list of groups");

	l->failed = l->failed || tls_group_list(list, to, &l->err) == -1;
}

static void
parse_flag(struct line *l, void *to)
{
	*(uint8_t *)to = 1;
}

const struct statement config_statements[] = {
	{ "nqn", CONF_REQUIRED, line_nqn, AT(settings.nqn) },
	{ "listen on", CONF_REQUIRED | CONF_REPEATS, parse_listen, 0 },
	{ "keystore", 0, line_path, AT(keystore) },
	{ "master key", 0, line_path, AT(master_key) },
	{ "control socket", CONF_REPEATS, parse_socket, AT(sockets) },
	{ "frontend user", 0, line_name, AT(frontend_user) },
	{ "verifier user", 0, line_name, AT(verifier_user) },
	{ "prefork", 0, parse_prefork, AT(prefork) },
	{ "idle timeout", 0, line_timeout, AT(settings.idle_timeout) },
	{ "max connections", 0, line_connections,
	    AT(settings.max_connections) },
	{ "psk derivation", 0, parse_formula, AT(settings.formulas) },
	{ "tls ciphers", 0, parse_suites, AT(settings.suites) },
	{ "tls groups", 0, parse_groups, AT(settings.groups) },
	{ "tls psk-only", 0, parse_flag, AT(settings.psk_only) },
	{ NULL, 0, NULL, 0 },
};

struct config *
config_new(void)
{
	struct config *c = calloc(1, sizeof(*c));
	long processors = sysconf(_SC_NPROCESSORS_ONLN);

	if (c == NULL)
		fatal("out of memory");
	strlcpy(c->settings.suites, TLS_ALL_SUITES, TLS_LIST_SIZE);
	strlcpy(c->settings.groups, TLS_ALL_GROUPS, TLS_LIST_SIZE);
	c->settings.idle_timeout = 600;
	c->settings.max_connections = 16384;
	c->settings.formulas = FORMULA_BASE | FORMULA_TP8019;
	c->settings.operator_uid = geteuid();
	strlcpy(c->keystore, STATEDIR "/aved", PATH_MAX);
	strlcpy(c->master_key, SYSCONFDIR "/aved.key", PATH_MAX);
	strlcpy(c->frontend_user, "_aved", CONF_NAME_SIZE);
	strlcpy(c->verifier_user, "_avekey", CONF_NAME_SIZE);
	/* The verifier needs a processor too; a front end that shares one
	 * costs. */
	c->prefork = (uint32_t)MAXIMUM(1, MINIMUM(processors - 1, 4));
	return c;
}

struct config *
config_load(const char *path, struct buf *errors)
{
	struct config *c = config_new();

	if (conf_load(path, config_statements, c, errors) == -1) {
		config_free(c);
		return NULL;
	}
	if (c->sockets[false].path[0] == '\0')
		strlcpy(c->sockets[false].path, CTL_SOCKET, PATH_MAX);
	return c;
}

void
config_free(struct config *c)
{
	if (c != NULL)
		listeners_close(&c->listeners);
	free(c);
}

bool
config_listens(const struct config *c, bool certificate)
{
	for (size_t i = 0; i < c->listeners.count; i++)
		if (c->listeners.list[i].certificate == certificate)
			return true;
	return false;
}

void
config_keep_fixed(struct config *c, const struct config *old, struct buf *notes)
{
#define FIXED(name, field)                              \
	{                                               \
		name, AT(field), sizeof(c->field), true \
	}
	static const struct {
		const char *name;
		size_t offset, size;
		bool text;
	} fixed[] = {
		FIXED("nqn", settings.nqn),
		FIXED("keystore", keystore),
		FIXED("master key", master_key),
		FIXED("control socket", sockets[false].path),
		FIXED("control socket read-only", sockets[true].path),
		FIXED("control socket group", sockets[true].group),
		FIXED("frontend user", frontend_user),
		FIXED("verifier user", verifier_user),
		{ "prefork", AT(prefork), sizeof(c->prefork), false },
	};

	for (size_t i = 0; i < nitems(fixed); i++) {
		char *to = (char *)c + fixed[i].offset;
		const char *from = (const char *)old + fixed[i].offset;

		if ((fixed[i].text ? strcmp(to, from) :
				     memcmp(to, from, fixed[i].size)) != 0)
			buf_printf(notes,
			    "the change to \"%s\" needs a restart\n",
			    fixed[i].name);
		memcpy(to, from, fixed[i].size);
	}
}
