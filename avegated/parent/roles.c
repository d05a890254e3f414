/* avegated, as the common parent runs it: its roles, and what each is given. */
#include "avegated/parent/config.h"
#include "common/daemon/parent.h"
#include "common/util/file.h"

static int
load_key(const char *path, enum key_kind kind, struct key *key,
    struct error *err)
{
	struct buf text = { 0 };
	int fd, result = 0;

	if (path == NULL)
		return 0;
	if ((fd = file_open(key_kind_name(kind), path, true, err)) == -1)
		return -1;
	if (file_read(fd, KEY_FILE_MAX, &text, err) == -1 ||
	    key_parse_file(&text, kind, key, err) == -1)
		result = fail(err, "%s %s: %s", key_kind_name(kind), path,
		    err->text);
	buf_free(&text);
	close(fd);
	return result;
}

static int
send_target_keys(struct chan *to, const struct gate_config *c,
    struct error *err)
{
	int result = 0;

	for (size_t i = 0; result == 0 && i < c->base.listeners.count; i++) {
		struct target_key k = { .target =
					    c->base.listeners.list[i].forward };

		result =
		    load_key(c->listens[i].secret, KEY_SECRET, &k.secret, err);
		if (result == 0 && k.secret.len > 0 && to != NULL)
			chan_send(to, GATE_TARGET_KEY, -1, &k, sizeof(k));
		explicit_bzero(&k, sizeof(k));
	}
	return result;
}

/*
 * Reads each key file, and sends its key if there is a channel. There may be
 * thousands, too many to have in flight as descriptors.
 */
static int
send_keys(struct chan *to, const struct gate_config *c, struct error *err)
{
	int result = send_target_keys(to, c, err);

	for (size_t i = 0; result == 0 && i < c->subsystems.count; i++) {
		const struct subsystem_line *s = &c->subsystems.list[i];
		struct gate_keys k = { .prefix = s->prefix };

		memcpy(k.nqn, s->nqn, sizeof(k.nqn));
		memcpy(k.peer, s->peer, sizeof(k.peer));
		if (load_key(s->psk, KEY_PSK, &k.psk, err) == -1 ||
		    load_key(s->secret, KEY_SECRET, &k.secret, err) == -1)
			result = -1;
		else if (to != NULL)
			chan_send(to, GATE_KEYS, -1, &k, sizeof(k));
		explicit_bzero(&k, sizeof(k));
	}
	return result;
}

static int
stage_authenticator(struct chan *to, const void *config, struct error *err)
{
	const struct gate_config *c = config;
	struct buf page = { 0 };
	int result;

	chan_send(to, MSG_SETTINGS, -1, &c->settings, sizeof(c->settings));
	avelog_encode(&page, 0, c->aves.entries, c->aves.count);
	chan_send_parts(to, GATE_PAGE, 0, &page);
	result =
	    page.failed ? fail(err, "out of memory") : send_keys(to, c, err);
	buf_free(&page);
	return result;
}

static void
send_rules(struct chan *to, const struct gate_config *c)
{
	for (size_t i = 0; i < c->subsystems.count; i++) {
		const struct subsystem_line *s = &c->subsystems.list[i];
		struct gate_rule r = { .kind = s->prefix ? RULE_PREFIX :
							   RULE_SUBSYSTEM };

		memcpy(r.subsystem, s->nqn, sizeof(r.subsystem));
		if (s->psk != NULL)
			chan_send(to, GATE_RULE, -1, &r, sizeof(r));
	}
	for (size_t i = 0; i < c->passes.count; i++)
		chan_send(to, GATE_RULE, -1, &c->passes.list[i],
		    sizeof(struct gate_rule));
}

static int
stage_relay(struct chan *to, const void *config, struct error *err)
{
	const struct gate_config *c = config;
	const struct listeners *set = &c->base.listeners;
	struct relay_settings s = { .nroutes = (uint32_t)set->count,
		.max_connections = c->base.max_connections };

	for (size_t i = 0; i < set->count; i++)
		s.routes[i] = (struct gate_route){ set->list[i].bound,
			set->list[i].forward, c->listens[i].advertised,
			c->listens[i].secret != NULL, c->listens[i].tls };
	s.unproved = c->base.max_connections / UNPROVED_SHARE / c->prefork;
	s.discovery = !c->no_discovery;
	chan_send(to, MSG_SETTINGS, -1, &s, sizeof(s));
	send_rules(to, c);
	return 0;
}

static const struct address *
find_among(const struct found *f, const struct address *a)
{
	for (size_t i = 0; i < f->count; i++)
		if (address_equal(&f->list[i], a))
			return &f->list[i];
	return NULL;
}

static const struct address *
find_ave(const void *config, const struct address *on_page)
{
	const struct gate_config *c = config;
	const struct lookups *all = &c->base.lookups;
	const struct address *a = find_among(&all->proven, on_page);

	for (size_t i = 0; a == NULL && i < all->count; i++)
		a = find_among(&all->found[i], on_page);
	return a != NULL ? a : ave_list_find(&c->aves, on_page);
}

static const struct address *
find_controller(const void *config, const struct address *a)
{
	const struct lookups *all =
	    &((const struct base_config *)config)->lookups;

	for (const struct lookup *l = all->list; l < all->list + all->count;
	     l++)
		if (!lookup_is_name(l) && address_equal(&l->controller, a))
			return &l->controller;
	return NULL;
}

static size_t
count_discoverers(const void *config)
{
	return lookups_have(&((const struct base_config *)config)->lookups,
	    false);
}

static const struct address *
find_target(const void *config, const struct address *a)
{
	const struct listeners *set =
	    &((const struct base_config *)config)->listeners;

	for (size_t i = 0; i < set->count; i++)
		if (address_equal(&set->list[i].forward, a))
			return &set->list[i].forward;
	return NULL;
}

static size_t
count_relays(const void *config)
{
	return ((const struct gate_config *)config)->prefork;
}

static const struct role_spec roles[] = {
	{ "authenticator", "avegated-authenticator", 1,
	    offsetof(struct gate_config, user), "user",
	    .stage = stage_authenticator, .may_dial = find_ave },
	{ "relay", "avegated-relay", PREFORK_MAX,
	    offsetof(struct gate_config, user), "user", .count = count_relays,
	    .accepts = listener_any, .stage = stage_relay,
	    .may_dial = find_target },
	{ "discoverer", "avegated-discoverer", 1,
	    offsetof(struct gate_config, user), "user",
	    .count = count_discoverers, .stage = lookups_stage,
	    .may_dial = find_controller, .finds = FINDS_BY_DISCOVERY },
	RESOLVER_ROLE(offsetof(struct gate_config, user), "user"),
};

static int
check(const void *config, struct error *err)
{
	return send_keys(NULL, config, err);
}

static void
announce(const struct parent *p)
{
	const struct child *relay = &p->procs[1].child;

	log_info("ready; the authenticator and the relays run as %s with %s",
	    relay->account.name, relay->sandbox);
}

const struct daemon_spec avegated_spec = {
	.name = "avegated",
	.roles = roles,
	.nroles = nitems(roles),
	.descriptors = 2,
	.persistent = true,
	.primary_dials_found = true,
	.statements = gate_statements,
	.config_size = sizeof(struct gate_config),
	.defaults = gate_config_defaults,
	.complete = gate_config_complete,
	.release = gate_config_release,
	.check = check,
	.announce = announce,
};
