#include "aved/parent/config.h"
#include "common/ave/pdu.h"
#include "common/ave/psk.h"
#include "common/daemon/control.h"
#include "common/util/log.h"

#define ROW(words, flags, parse, field) \
	STATEMENT(words, flags, parse, struct config, field)
#define FIXED(words, flags, parse, field) \
	FIXED_STATEMENT(words, flags, parse, struct config, field)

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
	struct listener *newer =
	    listeners_parse(&c->base.listeners, l, AVE_PORT);

	if (newer == NULL)
		return;
	newer->transport = "psk";
	if (line_accept(l, "certificate")) {
		newer->transport = "certificate";
		parse_tls_files(l, c);
	} else if (!WITH_PSK)
		line_fail(l,
		    "this aved was built without OpenSSL, so it has no PSK "
		    "listener; give certificate, key and ca");
}

static void
parse_command(struct line *l, struct master_source *s)
{
	const char *text = line_word(l, "a program and its arguments");
	char program[PATH_MAX];
	size_t len;

	text += strspn(text, COMMAND_BLANKS);
	len = strcspn(text, COMMAND_BLANKS);
	if (len >= sizeof(program) ||
	    strlcpy(s->arguments, text + len, sizeof(s->arguments)) >=
		sizeof(s->arguments))
		line_fail(l, "the command is too long");
	else if (memchr(text, '/', len) == NULL)
		line_fail(l,
		    "give the program's absolute path; it is not searched for");
	else {
		strlcpy(program, text, len + 1);
		line_anchor(l, program, s->path);
	}
}

static void
parse_master(struct line *l, void *to)
{
	struct master_source *sources = to, s = { .is_command = false };
	size_t which;

	/* A lone, quoted "command" is a file name and not the keyword. */
	if (!(l->next + 1 == l->count && l->quoted[l->next]))
		s.is_command = line_accept(l, "command");
	if (s.is_command)
		parse_command(l, &s);
	else
		line_path(l, s.path);
	which = line_accept(l, "previous") ? MASTER_PREVIOUS : MASTER_CURRENT;
	/* The usual error would quote the word, which may be a secret token. */
	if (s.is_command && l->next < l->count)
		line_fail(l,
		    "unexpected word; put the program and its arguments in one "
		    "pair of quotes");
	if (l->next == l->count && sources[which].path[0] != '\0')
		line_fail(l, "\"master key\" was already given %s \"previous\"",
		    which == MASTER_PREVIOUS ? "with" : "without");
	if (!l->failed)
		sources[which] = s;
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
	*(uint32_t *)to = 1;
}

const struct statement config_statements[] = {
	FIXED("nqn", CONF_REQUIRED, line_nqn, settings.nqn),
	ROW("listen on", CONF_REQUIRED | CONF_REPEATS, parse_listen, base),
	FIXED("keystore", 0, line_path, keystore),
	FIXED("master key", CONF_REPEATS, parse_master, master),
	FIXED("frontend user", 0, line_name, frontend_user),
	FIXED("verifier user", 0, line_name, verifier_user),
	FIXED("prefork", 0, line_prefork, prefork),
	ROW("access log", 0, line_path, access_log),
	ROW("idle timeout", 0, line_timeout, settings.idle_timeout),
	ROW("psk derivation", 0, parse_formula, settings.formulas),
	ROW("tls ciphers", 0, parse_suites, settings.suites),
	ROW("tls groups", 0, parse_groups, settings.groups),
	ROW("tls psk-only", 0, parse_flag, settings.psk_only),
	FIXED("cluster node", 0, cluster_parse_node, settings.node),
	FIXED("cluster etcd", CONF_REPEATS, cluster_parse_member,
	    cluster.members),
	FIXED("cluster prefix", 0, cluster_parse_prefix, cluster.prefix),
	FIXED("cluster tls", 0, cluster_parse_tls, cluster.tls),
	FIXED("cluster login", 0, cluster_parse_login, cluster.login),
	ROW("cluster max stale", 0, cluster_parse_stale, settings.max_stale),
	BASE_STATEMENTS,
};

void
config_defaults(void *config)
{
	struct config *c = config;

	strlcpy(c->settings.suites, TLS_ALL_SUITES, TLS_LIST_SIZE);
	strlcpy(c->settings.groups, TLS_ALL_GROUPS, TLS_LIST_SIZE);
	c->settings.idle_timeout = 600;
	c->settings.formulas = FORMULA_BASE | FORMULA_TP8019;
	strlcpy(c->keystore, STATEDIR "/aved", PATH_MAX);
	strlcpy(c->frontend_user, "_aved", CONF_NAME_SIZE);
	strlcpy(c->verifier_user, "_avekey", CONF_NAME_SIZE);
	c->prefork = prefork_default();
	c->access_fd = -1;
}

int
config_complete(void *config, struct error *err)
{
	struct config *c = config;

	if (c->base.sockets[false].path[0] == '\0')
		strlcpy(c->base.sockets[false].path, CTL_SOCKET, PATH_MAX);
	if (c->master[MASTER_CURRENT].path[0] == '\0')
		strlcpy(c->master[MASTER_CURRENT].path, SYSCONFDIR "/aved.key",
		    PATH_MAX);
	c->settings.max_connections = c->base.max_connections;
	return 0;
}

bool
config_listens(const struct config *c, bool certificate)
{
	for (size_t i = 0; i < c->base.listeners.count; i++)
		if (listener_takes_certificates(&c->base.listeners.list[i]) ==
		    certificate)
			return true;
	return false;
}
