#include "avediscd/parent/config.h"
#include "common/ave/pdu.h"
#include "common/nvme/auth.h"
#include "common/nvme/nvme.h"
#include "common/util/log.h"

#define AT(field) offsetof(struct disc_config, field)
#define NVME_PORT 4420

static void
parse_listen(struct line *l, void *to)
{
	listeners_parse(to, l, NVME_DISCOVERY_PORT);
}

static void
parse_endpoint(struct line *l, char *nqn, struct address *a, uint16_t port)
{
	static const uint8_t unspecified[sizeof(a->ip)];

	line_nqn(l, nqn);
	line_expect(l, "address");
	line_address(l, a, port, false);
	if (!l->failed && memcmp(a->ip, unspecified, sizeof(a->ip)) == 0)
		line_fail(l, "hosts cannot connect to %s", ADDRESS_HOST(a));
}

static void
parse_ave(struct line *l, void *config)
{
	struct disc_config *c = config;
	struct avelog_entry *e = c->aves;
	struct address a;
	char nqn[NQN_SIZE];

	parse_endpoint(l, nqn, &a, AVE_PORT);
	while (e < c->aves + c->naves && strcmp(e->nqn, nqn) != 0)
		e++;
	if (e == c->aves + AVES_MAX)
		line_fail(l, "more than %d AVEs", AVES_MAX);
	else if (e->count == AVELOG_RECORDS_MAX)
		line_fail(l, "more than %d addresses for one AVE",
		    AVELOG_RECORDS_MAX);
	for (size_t i = 0; !l->failed && i < e->count; i++)
		if (address_equal(&e->addresses[i], &a))
			line_fail(l, "%s is listed twice", ADDRESS_TEXT(&a));
	if (l->failed)
		return;
	c->naves += e->count == 0;
	strlcpy(e->nqn, nqn, sizeof(e->nqn));
	e->addresses[e->count++] = a;
}

static void
parse_subsystem(struct line *l, void *config)
{
	struct disc_config *c = config;
	struct subsystem s;

	parse_endpoint(l, s.nqn, &s.address, NVME_PORT);
	s.address.scope = 0; /* our interface means nothing to a host */
	if (c->nsubsystems == SUBSYSTEMS_MAX)
		line_fail(l, "more than %d subsystems", SUBSYSTEMS_MAX);
	if (!l->failed)
		c->subsystems[c->nsubsystems++] = s;
}

static bool
has_keys(const struct key_files *f)
{
	return f->secret[0] != '\0' || f->psk[0] != '\0';
}

static void
parse_authenticate(struct line *l, void *logins)
{
	struct key_files *f = logins;

	f += line_accept(l, "well-known") ? LOGIN_WELL_KNOWN : LOGIN_OWN;
	if (has_keys(f))
		line_fail(l, "this NQN already has its keys");
	for (;;) {
		if (f->secret[0] == '\0' && line_accept(l, "secret"))
			line_path(l, f->secret);
		else if (f->psk[0] == '\0' && line_accept(l, "psk"))
			line_path(l, f->psk);
		else
			break;
	}
	if (!has_keys(f))
		line_fail(l, "expected \"secret\" or \"psk\", and a file");
}

static void
parse_hashes(struct line *l, void *to)
{
	const char *list = line_word(l, "a list of hashes");

	l->failed = l->failed || auth_hash_set(list, to, &l->err) == -1;
}

static void
parse_groups(struct line *l, void *to)
{
	const char *list = line_word(l, "a list of groups");

	l->failed = l->failed || auth_group_set(list, to, &l->err) == -1;
}

const struct statement disc_statements[] = {
	{ "nqn", CONF_REQUIRED, line_nqn, AT(settings.nqn) },
	{ "listen on", CONF_REQUIRED | CONF_REPEATS, parse_listen,
	    AT(listeners) },
	{ "user", 0, line_name, AT(user) },
	{ "state", 0, line_path, AT(state) },
	{ "ave", CONF_REPEATS, parse_ave, 0 },
	{ "subsystem", CONF_REPEATS, parse_subsystem, 0 },
	{ "authenticate", CONF_REPEATS, parse_authenticate, AT(logins) },
	{ "dhchap hashes", 0, parse_hashes, AT(settings.hashes) },
	{ "dhchap groups", 0, parse_groups, AT(settings.groups) },
	{ "idle timeout", 0, line_timeout, AT(settings.idle_timeout) },
	{ "max connections", 0, line_connections,
	    AT(settings.max_connections) },
	{ NULL, 0, NULL, 0 },
};

struct disc_config *
disc_config_load(const char *path, struct buf *errors)
{
	struct disc_config *c = calloc(1, sizeof(*c));

	if (c == NULL)
		fatal("out of memory");
	c->settings.idle_timeout = 600;
	c->settings.max_connections = 16384;
	c->settings.hashes = AUTH_ALL_HASHES;
	c->settings.groups = AUTH_ALL_GROUPS;
	strlcpy(c->user, "_avedisc", sizeof(c->user));
	strlcpy(c->state, STATEDIR "/avediscd", sizeof(c->state));
	if (conf_load(path, disc_statements, c, errors) == 0) {
		if (c->naves == 0 &&
		    (has_keys(&c->logins[LOGIN_OWN]) ||
			has_keys(&c->logins[LOGIN_WELL_KNOWN])))
			buf_printf(errors,
			    "%s: \"authenticate\" needs an \"ave\"\n", path);
		else if (pages_build(c) == -1)
			buf_printf(errors, "%s: out of memory\n", path);
		else
			return c;
	}
	disc_config_free(c);
	return NULL;
}

void
disc_config_free(struct disc_config *c)
{
	if (c == NULL)
		return;
	listeners_close(&c->listeners);
	for (size_t i = 0; i < PAGES; i++)
		buf_free(&c->pages[i]);
	free(c);
}

const struct address *
disc_config_ave(const struct disc_config *c, const struct address *on_page)
{
	struct address plain;

	for (size_t i = 0; i < c->naves; i++) {
		for (size_t n = 0; n < c->aves[i].count; n++) {
			plain = c->aves[i].addresses[n];
			plain.scope = 0;
			if (address_equal(&plain, on_page))
				return &c->aves[i].addresses[n];
		}
	}
	return NULL;
}
