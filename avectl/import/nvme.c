/* Imports the JSON of nvmetcli and of nvme-cli 2. */
#include "avectl/import/json.h"
#include "avectl/import/ctrl_secrets.h"

struct secret {
	bool given;
	struct node node;
	const struct key *key; /* NULL if it is absent, unset or bad */
};

static struct secret
get_secret(const struct node *parent, const char *name)
{
	struct secret secret = { .node =
				     node_member(parent, name, NODE_STRING) };
	char text[JSON_TEXT_SIZE];

	if (node_string(&secret.node, text) == NULL || *text == '\0' ||
	    strcmp(text, "none") == 0)
		return secret;
	node_wipe(&secret.node);
	secret.given = true;
	secret.key = source_decode(parent->document->source,
	    node_place(&secret.node), text, strlen(text), KEY_SECRET);
	explicit_bzero(text, strlen(text));
	return secret;
}

static void
claim(const struct secret *secret, const char *nqn, enum peer_scope peer_scope,
    const char *peer)
{
	source_claim(secret->node.document->source, node_place(&secret->node),
	    secret->key, nqn, peer_scope, peer);
}

/* Reads a target's two secrets for a host. True if the host's own is given. */
static bool
read_pair(struct ctrl_secrets *secrets, const struct node *parent,
    const char *nqn, const char *host_key, const char *controller_key)
{
	struct secret own = get_secret(parent, host_key);
	struct secret other = get_secret(parent, controller_key);

	claim(&own, nqn, PEER_ALL, NULL);
	ctrl_secrets_add(secrets, node_place(&other.node), other.key, nqn);
	return own.given;
}

/* True for members that no tool writes, and that may change owner or peer. */
static bool
names_another(const struct node *host)
{
	return node_has(host, "peer") || node_has(host, "subnqn") ||
	    node_has(host, "subsysnqn") || node_has(host, "subsystem");
}

static void
read_target_host(struct ctrl_secrets *secrets, const struct node *host)
{
	struct node dhchap = node_member(host, "dhchap", NODE_OBJECT);
	const char *nqn = NODE_TEXT(host, "nqn");
	bool given = read_pair(secrets, &dhchap, nqn, "key", "ctrl_key");

	/* Some write the attributes by the names that they have in configfs. */
	if (!names_another(host))
		given |= read_pair(secrets, host, nqn, "dhchap_key",
		    "dhchap_ctrl_key");
	if (!given)
		source_skip_host(secrets->source, nqn);
}

static void
read_target_subsystem(struct ctrl_secrets *secrets,
    const struct node *subsystem)
{
	struct node all = node_member(subsystem, "allowed_hosts", NODE_ARRAY);
	const char *nqn = NODE_TEXT(subsystem, "nqn");
	char name[JSON_TEXT_SIZE];
	struct node host;

	source_mention(secrets->source, nqn);
	for (struct walk w = { 0 }; node_next(&all, &w, NODE_STRING, &host);)
		if (node_string(&host, name) != NULL)
			ctrl_secrets_allow(secrets, nqn, name);
}

void
read_nvmetcli(const struct node *root)
{
	struct ctrl_secrets secrets = { .source = root->document->source };
	struct node all = node_member(root, "hosts", NODE_ARRAY), item;

	secrets.source->hint =
	    "nvmetcli 0.8 and older do not save them, so import the target's "
	    "configfs: /sys/kernel/config/nvmet";
	for (struct walk w = { 0 }; node_next(&all, &w, NODE_OBJECT, &item);)
		read_target_host(&secrets, &item);
	all = node_member(root, "subsystems", NODE_ARRAY);
	for (struct walk w = { 0 }; node_next(&all, &w, NODE_OBJECT, &item);)
		read_target_subsystem(&secrets, &item);
	ctrl_secrets_end(&secrets);
}

/* libnvme 1.9 and 1.10 saved the finished key here, without its identity. */
static void
read_tls_key(const struct node *port, const char *host, const char *subsystem)
{
	struct node n = node_member(port, "tls_key", NODE_STRING);
	struct source *s = port->document->source;
	char text[JSON_TEXT_SIZE];
	const struct key *key;

	key = source_decode_tls(s, node_place(&n), node_string(&n, text),
	    node_has(port, "tls_key_identity") ? TLS_IDENTIFIED : TLS_DOUBTFUL);
	source_claim(s, node_place(&n), key, host, PEER_NAMED, subsystem);
	if (n.value != NULL)
		node_wipe(&n);
	explicit_bzero(text, sizeof(text));
}

/* Returns true if the host has a secret for any of the subsystem's ports. */
static bool
read_ports(const struct node *subsystem, const char *host,
    const struct secret *general)
{
	struct node ports = node_member(subsystem, "ports", NODE_ARRAY), port;
	const char *nqn = NODE_TEXT(subsystem, "nqn");
	struct source *s = subsystem->document->source;
	struct secret secret;
	bool any = false;

	for (struct walk w = { 0 };
	     node_next(&ports, &w, NODE_OBJECT, &port);) {
		secret = get_secret(&port, "dhchap_key");
		any |= secret.given;
		/* libnvme 1.0 kept the controller's secret under this name. */
		if (secret.key != NULL && general->key != NULL &&
		    !key_equal(secret.key, general->key) && s->port_keys++ == 0)
			s->first_port_key =
			    source_keep_place(s, node_place(&secret.node));
		if (secret.given || (host != NULL && nqn != NULL))
			claim(secret.given ? &secret : general, host,
			    PEER_NAMED, nqn);
		secret = get_secret(&port, "dhchap_ctrl_key");
		claim(&secret, nqn, PEER_NAMED, host);
		if (s->tls)
			read_tls_key(&port, host, nqn);
		else if (node_has(&port, "tls_key"))
			source_skip(s, SKIP_TLS_KEY);
	}
	return any;
}

static void
read_host(const struct node *host)
{
	struct node all = node_member(host, "subsystems", NODE_ARRAY), item;
	struct secret general = get_secret(host, "dhchap_key");
	const char *nqn = NODE_TEXT(host, "hostnqn");
	struct source *s = host->document->source;
	bool any = general.given;

	if (general.given && node_has(host, "peer"))
		source_fault(s, node_place(host),
		    "nvme-cli has no \"peer\"; give per-peer secrets in a "
		    "list");
	claim(&general, nqn,
	    general.given && names_another(host) ? PEER_UNKNOWN : PEER_ALL,
	    NULL);
	/* nvme-cli reads this only in a port, so no subsystem uses it. */
	if (get_secret(host, "dhchap_ctrl_key").given)
		source_skip(s, SKIP_NO_OWNER);
	for (struct walk w = { 0 }; node_next(&all, &w, NODE_OBJECT, &item);)
		any |= read_ports(&item, nqn, &general);
	if (!any)
		source_skip_host(s, nqn);
}

void
read_nvme_cli(const struct node *hosts)
{
	struct node host;

	for (struct walk w = { 0 }; node_next(hosts, &w, NODE_OBJECT, &host);)
		read_host(&host);
}
