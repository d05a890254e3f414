#include "avediscd/parent/config.h"
#include "common/ave/pdu.h"
#include "common/nvme/auth.h"
#include "common/nvme/nvme.h"
#include "common/util/log.h"

#define ROW(words, flags, parse, field) \
	STATEMENT(words, flags, parse, struct disc_config, field)
#define FIXED(words, flags, parse, field) \
	FIXED_STATEMENT(words, flags, parse, struct disc_config, field)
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

const struct statement disc_statements[] = {
	FIXED("nqn", CONF_REQUIRED, line_nqn, settings.nqn),
	ROW("listen on", CONF_REQUIRED | CONF_REPEATS, parse_listen,
	    base.listeners),
	FIXED("user", 0, line_name, user),
	FIXED("state", 0, line_path, state),
	ROW("ave", CONF_REPEATS, parse_ave, base),
	ROW("subsystem", CONF_REPEATS, parse_subsystem, base),
	ROW("authenticate", CONF_REPEATS, parse_authenticate, logins),
	ROW("dhchap hashes", 0, line_hashes, settings.hashes),
	ROW("dhchap groups", 0, line_groups, settings.groups),
	ROW("idle timeout", 0, line_timeout, settings.idle_timeout),
	BASE_STATEMENTS,
};

void
disc_config_defaults(void *config)
{
	struct disc_config *c = config;

	c->settings.idle_timeout = 600;
	c->settings.hashes = AUTH_ALL_HASHES;
	c->settings.groups = AUTH_ALL_GROUPS;
	strlcpy(c->user, "_avedisc", sizeof(c->user));
	strlcpy(c->state, STATEDIR "/avediscd", sizeof(c->state));
}

int
disc_config_complete(void *config, struct error *err)
{
	struct disc_config *c = config;

	c->settings.max_connections = c->base.max_connections;
	if (c->naves == 0 &&
	    (has_keys(&c->logins[LOGIN_OWN]) ||
		has_keys(&c->logins[LOGIN_WELL_KNOWN])))
		return fail(err, "\"authenticate\" needs an \"ave\"");
	return pages_build(c) == -1 ? fail(err, "out of memory") : 0;
}

void
disc_config_release(void *config)
{
	for (size_t i = 0; i < PAGES; i++)
		buf_free(&((struct disc_config *)config)->pages[i]);
}

const struct address *
disc_config_ave(const void *config, const struct address *on_page)
{
	const struct disc_config *c = config;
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
