#include "avegated/parent/config.h"
#include "common/ave/pdu.h"
#include "common/nvme/auth.h"

#define ROW(words, flags, parse, field) \
	STATEMENT(words, flags, parse, struct gate_config, field)

static char *
take_path(struct line *l)
{
	char path[PATH_MAX], *copy = NULL;

	line_path(l, path);
	if (!l->failed && (copy = strdup(path)) == NULL)
		line_fail(l, "out of memory");
	return copy;
}

static bool
same_path(const char *a, const char *b)
{
	return a == NULL || b == NULL ? a == b : strcmp(a, b) == 0;
}

static void
parse_tls(struct line *l, enum tls_mode *mode)
{
	if (*mode != TLS_NONE || !line_accept(l, "tls"))
		return;
	if (!WITH_PSK)
		line_fail(l,
		    "this avegated was built without OpenSSL, so it has no TLS "
		    "with PSKs");
	else if (line_accept(l, "permitted"))
		*mode = TLS_PERMITTED;
	else if (line_accept(l, "required"))
		*mode = TLS_REQUIRED;
	else if (line_accept(l, "concat"))
		*mode = TLS_CONCAT;
	else
		line_fail(l,
		    "expected \"permitted\", \"required\" or \"concat\"");
}

static void
parse_listen(struct line *l, void *config)
{
	struct gate_config *c = config;
	struct listeners *set = &c->base.listeners;
	struct listener *listener = listeners_parse(set, l, NVME_PORT);
	struct listen_line *line;

	if (listener == NULL)
		return;
	line = &c->listens[listener - set->list];
	parse_tls(l, &line->tls);
	if (line_accept(l, "advertise")) {
		line_address(l, &line->advertised, 0, false);
		if (!l->failed && address_is_any(&line->advertised))
			line_fail(l, "hosts cannot connect to %s",
			    ADDRESS_HOST(&line->advertised));
	}
	parse_tls(l, &line->tls);
	line_expect(l, "forward");
	line_expect(l, "to");
	line_address(l, &listener->forward, NVME_PORT, false);
	if (!l->failed && address_is_any(&listener->forward))
		line_fail(l, "cannot forward to %s: name the target's address",
		    ADDRESS_HOST(&listener->forward));
	if (line_accept(l, "secret"))
		line->secret = take_path(l);
	for (size_t i = 0; i + 1 < set->count; i++)
		if (address_equal(&set->list[i].forward, &listener->forward) &&
		    !same_path(c->listens[i].secret, line->secret))
			line_fail(l,
			    "the lines that forward to %s must all name "
			    "the same secret",
			    ADDRESS_TEXT(&listener->forward));
}

static void
parse_keys(struct line *l, struct subsystem_line *s)
{
	if (!s->prefix && line_accept(l, "peer")) {
		line_nqn(l, s->peer);
		line_expect(l, "secret");
		s->secret = take_path(l);
		return;
	}
	for (;;) {
		if (s->psk == NULL && line_accept(l, "psk"))
			s->psk = take_path(l);
		else if (s->secret == NULL && line_accept(l, "secret"))
			s->secret = take_path(l);
		else
			break;
	}
	if (s->psk == NULL && (s->prefix || s->secret == NULL))
		line_fail(l, "expected \"psk\" and a file");
}

static bool
has_duplicate(const struct subsystem_lines *all, const struct subsystem_line *s)
{
	for (size_t i = 0; i < all->count; i++)
		if (all->list[i].prefix == s->prefix &&
		    strcmp(all->list[i].peer, s->peer) == 0 &&
		    strcmp(all->list[i].nqn, s->nqn) == 0)
			return true;
	return false;
}

static void
parse_subsystem(struct line *l, void *lines)
{
	struct subsystem_lines *all = lines;
	struct subsystem_line s = { .prefix = line_accept(l, "prefix") }, *list;

	line_nqn(l, s.nqn);
	parse_keys(l, &s);
	if (strcmp(s.nqn, NQN_DISCOVERY) == 0)
		line_fail(l, "the well-known NQN is relayed without keys");
	if (has_duplicate(all, &s))
		line_fail(l, "an earlier line gives these keys");
	if (all->count == SUBSYSTEM_LINES_MAX)
		line_fail(l, "more than %d subsystem lines; use a prefix",
		    SUBSYSTEM_LINES_MAX);
	if (!l->failed &&
	    (list = array_grow(all->list, all->count, &all->cap, sizeof(s))) !=
		NULL) {
		all->list = list;
		all->list[all->count++] = s;
		return;
	}
	line_fail(l, "out of memory");
	free(s.psk);
	free(s.secret);
}

static void
parse_pass(struct line *l, void *lines)
{
	struct pass_lines *all = lines;
	struct gate_rule r = { .kind = RULE_PASS }, *list;
	const char *word;

	if (line_accept(l, "host")) {
		line_nqn(l, r.host);
		if (line_accept(l, "to"))
			line_nqn(l, r.subsystem);
	} else if (line_accept(l, "subsystem"))
		line_nqn(l, r.subsystem);
	else
		line_fail(l, "expected \"host\" or \"subsystem\"");
	if (line_accept(l, "from")) {
		word = line_word(l, "a network");
		l->failed =
		    l->failed || network_parse(&r.from, word, &l->err) == -1;
	}
	if (strcmp(r.subsystem, NQN_DISCOVERY) == 0)
		line_fail(l,
		    "the well-known NQN is relayed without a \"pass\"");
	if (all->count == PASS_LINES_MAX)
		line_fail(l, "more than %d pass lines", PASS_LINES_MAX);
	if (l->failed)
		return;
	if ((list = array_grow(all->list, all->count, &all->cap, sizeof(r))) ==
	    NULL) {
		line_fail(l, "out of memory");
		return;
	}
	all->list = list;
	all->list[all->count++] = r;
}

static void
parse_ave(struct line *l, void *config)
{
	struct gate_config *c = config;
	struct lookup lookup = { .port = 0 };
	size_t first = l->next;
	const char *network;

	line_nqn(l, lookup.nqn);
	if (line_accept(l, "discover")) {
		line_address(l, &lookup.controller, NVME_DISCOVERY_PORT, false);
		if (!l->failed && address_is_any(&lookup.controller))
			line_fail(l,
			    "give the discovery controller's own address");
		line_expect(l, "within");
		network = line_word(l, "a network");
		l->failed = l->failed ||
		    network_parse(&lookup.within, network, &l->err) == -1;
	} else if (!line_accept(l, "address") ||
	    !line_host_name(l, &lookup, AVE_PORT)) {
		l->next = first;
		line_ave(l, &c->aves);
		return;
	}
	l->failed =
	    l->failed || lookups_add(&c->base.lookups, &lookup, &l->err) == -1;
}

static void
parse_discovery(struct line *l, void *none)
{
	line_expect(l, "none");
	*(bool *)none = true;
}

static void
parse_links(struct line *l, void *to)
{
	*(uint32_t *)to = (uint32_t)line_number(l, 1, 100000);
}

static void
parse_verdict_timeout(struct line *l, void *to)
{
	line_timeout(l, to);
	if (*(uint32_t *)to == 0 || *(uint32_t *)to > 60)
		line_fail(l, "the verdict timeout must be from 1s to 60s");
}

const struct statement gate_statements[] = {
	ROW("listen on", CONF_REQUIRED | CONF_REPEATS, parse_listen, base),
	ROW("ave", CONF_REQUIRED | CONF_REPEATS, parse_ave, base),
	ROW("subsystem", CONF_REPEATS, parse_subsystem, subsystems),
	ROW("pass", CONF_REPEATS, parse_pass, passes),
	FIXED_STATEMENT("user", 0, line_name, struct gate_config, user),
	ROW("recheck", 0, line_timeout, settings.recheck),
	ROW("discovery", 0, parse_discovery, no_discovery),
	ROW("dhchap hashes", 0, line_hashes, settings.hashes),
	ROW("dhchap groups", 0, line_groups, settings.groups),
	ROW("prefork", 0, line_prefork, prefork),
	ROW("max links", 0, parse_links, settings.max_links),
	ROW("link timeout", 0, line_timeout, settings.link_timeout),
	ROW("verdict timeout", 0, parse_verdict_timeout,
	    settings.verdict_timeout),
	BASE_STATEMENTS,
};

void
gate_config_defaults(void *config)
{
	struct gate_config *c = config;

	c->settings.hashes = AUTH_ALL_HASHES;
	c->settings.groups = AUTH_ALL_GROUPS;
	c->settings.max_links = 512;
	c->settings.link_timeout = 60;
	/* SPDK waits 30 s for an authentication command, and Linux 60 s. */
	c->settings.verdict_timeout = 25;
	c->prefork = prefork_default();
	strlcpy(c->user, "_avegate", sizeof(c->user));
}

static bool
has_psk(const struct subsystem_lines *all, const char *nqn)
{
	for (size_t i = 0; i < all->count; i++) {
		const struct subsystem_line *s = &all->list[i];

		if (s->psk != NULL &&
		    strncmp(s->nqn, nqn, strlen(s->nqn) + !s->prefix) == 0)
			return true;
	}
	return false;
}

static bool
is_ours(const struct listeners *set, const struct address *a)
{
	for (size_t i = 0; i < set->count; i++) {
		const struct address *own = &set->list[i].wanted;

		if (address_equal(own, a) ||
		    (address_is_any(own) && address_is_loopback(a) &&
			own->family == a->family && own->port == a->port))
			return true;
	}
	return false;
}

int
gate_config_complete(void *config, struct error *err)
{
	struct gate_config *c = config;
	const struct listeners *set = &c->base.listeners;

	c->settings.max_connections = c->base.max_connections;
	c->settings.has_lookups = c->base.lookups.count > 0;
	for (size_t i = 0; i < set->count; i++)
		if (is_ours(set, &set->list[i].forward))
			return fail(err,
			    "cannot forward to %s: avegated itself listens "
			    "there",
			    ADDRESS_TEXT(&set->list[i].forward));
	for (size_t i = 0; i < c->subsystems.count; i++) {
		const struct subsystem_line *s = &c->subsystems.list[i];

		if (s->psk == NULL && !has_psk(&c->subsystems, s->nqn))
			return fail(err,
			    "subsystem %s has a secret but no PSK, which it "
			    "needs to reach the AVE",
			    s->nqn);
	}
	return 0;
}

void
gate_config_release(void *config)
{
	struct gate_config *c = config;
	struct subsystem_lines *all = &c->subsystems;

	for (size_t i = 0; i < LISTENERS_MAX; i++)
		free(c->listens[i].secret);
	for (size_t i = 0; i < all->count; i++) {
		free(all->list[i].psk);
		free(all->list[i].secret);
	}
	free(all->list);
	free(c->passes.list);
}
