#include "avediscd/parent/config.h"
#include "common/nvme/auth.h"
#include "common/nvme/nvme.h"
#include "common/util/log.h"

#define ROW(words, flags, parse, field) \
	STATEMENT(words, flags, parse, struct disc_config, field)
#define FIXED(words, flags, parse, field) \
	FIXED_STATEMENT(words, flags, parse, struct disc_config, field)

static void
parse_listen(struct line *l, void *to)
{
	listeners_parse(to, l, NVME_DISCOVERY_PORT);
}

static void
parse_subsystem(struct line *l, void *config)
{
	struct disc_config *c = config;
	struct subsystem s;

	line_endpoint(l, s.nqn, &s.address, NVME_PORT);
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
	ROW("ave", CONF_REPEATS, line_ave, aves),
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
	if (c->aves.count == 0 &&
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
	return ave_list_find(&((const struct disc_config *)config)->aves,
	    on_page);
}
