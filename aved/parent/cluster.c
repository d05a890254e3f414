#include "aved/ledger.h"
#include "aved/parent/config.h"
#include "common/daemon/avelist.h"
#include "common/util/file.h"

#define DEFAULT_PREFIX "/aved/"

static void
need_replicator(struct line *l)
{
	if (!WITH_CLUSTER)
		line_fail(l,
		    "this aved was built with WITH_CLUSTER=0, so it cannot be "
		    "part of a cluster");
}

void
cluster_parse_node(struct line *l, void *to)
{
	const char *name;

	need_replicator(l);
	name = line_word(l, "a name");
	if (!node_name_valid(name))
		line_fail(l,
		    "a node's name is up to %d letters, digits, and \".-_\"",
		    NODE_NAME_SIZE - 1);
	strlcpy(to, name, NODE_NAME_SIZE);
}

static bool
has_member(const struct etcd_members *set, const struct etcd_address *a)
{
	for (size_t i = 0; i < set->count; i++)
		if (memcmp(&set->list[i], a, sizeof(*a)) == 0)
			return true;
	return false;
}

static struct lookup
lookup_of(const struct etcd_address *a)
{
	struct lookup l = { .port = a->address.port };

	memcpy(l.name, a->name, sizeof(l.name));
	return l;
}

void
cluster_parse_member(struct line *l, void *to)
{
	struct etcd_members *set = to;
	struct etcd_address a = { .name = "" };
	struct lookup named = { .port = 0 };

	need_replicator(l);
	if (line_host_name(l, &named, ETCD_PORT)) {
		memcpy(a.name, named.name, sizeof(a.name));
		a.address.port = (uint16_t)named.port;
	} else
		line_address(l, &a.address, ETCD_PORT, false);
	if (l->failed)
		return;
	if (a.name[0] == '\0' && address_is_any(&a.address))
		line_fail(l, "give the address of one of etcd's members");
	else if (has_member(set, &a))
		line_fail(l, "%s was already given",
		    a.name[0] != '\0' ? a.name : ADDRESS_TEXT(&a.address));
	else if (set->count == ETCD_MEMBERS_MAX)
		line_fail(l, "at most %d members may be given",
		    ETCD_MEMBERS_MAX);
	else
		set->list[set->count++] = a;
}

/* Without the slash, one cluster's prefix could begin another's. */
void
cluster_parse_prefix(struct line *l, void *to)
{
	const char *prefix;
	size_t len;

	need_replicator(l);
	prefix = line_word(l, "a prefix");
	if ((len = strlcpy(to, prefix, ETCD_PREFIX_SIZE)) >= ETCD_PREFIX_SIZE)
		line_fail(l, "the prefix is longer than %d bytes",
		    ETCD_PREFIX_SIZE - 1);
	else if (len == 0 || prefix[len - 1] != '/')
		line_fail(l, "the prefix must end with \"/\"");
}

void
cluster_parse_tls(struct line *l, void *to)
{
	char(*paths)[PATH_MAX] = to;

	need_replicator(l);
	line_expect(l, "ca");
	line_path(l, paths[ETCD_CA]);
	if (line_accept(l, "certificate")) {
		line_path(l, paths[ETCD_CERTIFICATE]);
		line_expect(l, "key");
		line_path(l, paths[ETCD_KEY]);
	}
}

void
cluster_parse_login(struct line *l, void *to)
{
	struct cluster_login *login = to;

	need_replicator(l);
	line_name(l, login->user);
	line_expect(l, "password");
	line_path(l, login->password);
}

void
cluster_parse_stale(struct line *l, void *to)
{
	need_replicator(l);
	line_timeout(l, to);
}

int
cluster_complete(void *config, struct error *err)
{
	struct config *c = config;
	struct cluster_config *cc = &c->cluster;
	bool named = c->settings.node[0] != '\0';

	if (cc->members.count > 0 && !named)
		return fail(err,
		    "\"cluster etcd\" needs \"cluster node\", to name this "
		    "node");
	if (cc->members.count == 0 &&
	    (named || cc->prefix[0] != '\0' || cc->tls[ETCD_CA][0] != '\0' ||
		cc->login.user[0] != '\0' || c->settings.max_stale != 0))
		return fail(err,
		    "the \"cluster\" statements need \"cluster etcd\", to say "
		    "where etcd is");
	if (cc->prefix[0] == '\0')
		strlcpy(cc->prefix, DEFAULT_PREFIX, sizeof(cc->prefix));
	return 0;
}

int
cluster_list_lookups(void *config, struct error *err)
{
	struct config *c = config;
	const struct etcd_members *set = &c->cluster.members;
	struct lookup l;

	for (size_t i = 0; i < set->count; i++) {
		l = lookup_of(&set->list[i]);
		if (lookup_is_name(&l) &&
		    lookups_add(&c->base.lookups, &l, err) == -1)
			return -1;
	}
	return 0;
}

size_t
replicator_count(const void *config)
{
	return ((const struct config *)config)->cluster.members.count > 0;
}

static int
send_files(struct chan *to, const struct cluster_config *cc, struct error *err)
{
	static const char *const what[ETCD_FILES] = { "cluster tls ca",
		"cluster tls certificate", "cluster tls key",
		"cluster login password" };
	const char *path;
	int fd;

	for (size_t i = 0; i < ETCD_FILES; i++) {
		path = i == ETCD_PASSWORD ? cc->login.password : cc->tls[i];
		if (*path == '\0')
			continue;
		if ((fd = file_open(what[i], path, i >= ETCD_KEY, err)) == -1)
			return -1;
		if (to != NULL)
			chan_send(to, MSG_FILE, fd, &(uint8_t){ (uint8_t)i },
			    1);
		else
			close(fd);
	}
	return 0;
}

/* The replicator gets no struct settings, so it never learns the AVE's NQN. */
int
replicator_stage(struct chan *to, const void *config, struct error *err)
{
	const struct config *c = config;
	struct etcd_settings s = { .members = c->cluster.members };

	strlcpy(s.node, c->settings.node, sizeof(s.node));
	strlcpy(s.prefix, c->cluster.prefix, sizeof(s.prefix));
	strlcpy(s.user, c->cluster.login.user, sizeof(s.user));
	if (to != NULL)
		chan_send(to, MSG_SETTINGS, -1, &s, sizeof(s));
	return send_files(to, &c->cluster, err);
}

const struct address *
replicator_may_dial(const void *config, const struct address *to)
{
	const struct config *c = config;
	const struct etcd_members *set = &c->cluster.members;
	const struct found *f;
	struct lookup l;

	if (to->family == 0 && to->port < set->count) {
		l = lookup_of(&set->list[to->port]);
		f = lookups_found(&c->base.lookups, &l);
		return f != NULL && f->count > 0 ?
		    &f->list[to->scope % f->count] :
		    NULL;
	}
	for (size_t i = 0; to->family != 0 && i < set->count; i++)
		if (address_equal(&set->list[i].address, to))
			return &set->list[i].address;
	return NULL;
}
