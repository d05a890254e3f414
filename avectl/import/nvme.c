/* The JSON of Linux's tools: nvmetcli, and nvme-cli 2. */
#include "avectl/import/json.h"

struct secret {
	bool given;
	struct place place;
	struct key key; /* empty if it is absent, unset or bad */
};

static void
get_secret(const struct node *parent, const char *name, struct secret *secret)
{
	struct node n = node_member(parent, name, json_type_string);
	const char *text = json_object_get_string(n.value);

	memset(secret, 0, sizeof(*secret));
	if (text == NULL || *text == '\0' || strcmp(text, "none") == 0)
		return;
	node_taken(&n);
	secret->given = true;
	secret->place = node_place(&n);
	source_decode(n.source, secret->place, text, strlen(text), KEY_SECRET,
	    &secret->key);
}

static void
claim(const struct node *n, const struct secret *secret, const char *nqn,
    const char *peer)
{
	source_claim(n->source, secret->place, nqn, peer, &secret->key);
}

/* Returns an object that lists, by host, the subsystems that allow it. */
static struct json_object *
index_subsystems(const struct node *root)
{
	struct node all = node_member(root, "subsystems", json_type_array);
	struct node subsystem, allowed, host;
	struct json_object *index = json_object_new_object(), *list;
	const char *name;
	bool ok = index != NULL;

	for (size_t i = 0;
	     ok && node_next(&all, &i, json_type_object, &subsystem);) {
		allowed =
		    node_member(&subsystem, "allowed_hosts", json_type_array);
		subsystem = node_member(&subsystem, "nqn", json_type_string);
		for (size_t n = 0;
		     ok && node_next(&allowed, &n, json_type_string, &host);) {
			if ((name = json_object_get_string(host.value)) == NULL)
				continue;
			if ((list = json_object_object_get(index, name)) ==
			    NULL)
				ok = (list = json_object_new_array()) != NULL &&
				    json_object_object_add(index, name, list) ==
					0;
			ok = ok &&
			    json_object_array_add(list,
				json_object_get(subsystem.value)) == 0;
		}
	}
	root->source->exhausted |= !ok;
	return index;
}

void
read_nvmetcli(const struct node *root)
{
	struct node hosts = node_member(root, "hosts", json_type_array), host,
		    dhchap;
	struct json_object *index = index_subsystems(root), *owners;
	struct secret secret;
	const char *nqn;

	root->source->hint =
	    "nvmetcli 0.8 and older do not save them, so import the target's "
	    "configfs: /sys/kernel/config/nvmet";
	for (size_t i = 0; node_next(&hosts, &i, json_type_object, &host);) {
		nqn = node_text(&host, "nqn");
		dhchap = node_member(&host, "dhchap", json_type_object);
		get_secret(&dhchap, "key", &secret);
		claim(root, &secret, nqn, "");
		if (!secret.given)
			source_skip(root->source, SKIP_NO_SECRET);
		get_secret(&dhchap, "ctrl_key", &secret);
		owners =
		    nqn != NULL ? json_object_object_get(index, nqn) : NULL;
		if (secret.given && owners == NULL)
			source_skip(root->source, SKIP_NO_OWNER);
		for (size_t n = 0;
		     owners != NULL && n < json_object_array_length(owners);
		     n++)
			claim(root, &secret,
			    json_object_get_string(
				json_object_array_get_idx(owners, n)),
			    nqn);
	}
	explicit_bzero(&secret, sizeof(secret));
	json_object_put(index);
}

/* Returns true if the host has a secret for any of the subsystem's ports. */
static bool
read_ports(const struct node *subsystem, const char *host,
    const struct secret *general)
{
	struct node ports = node_member(subsystem, "ports", json_type_array),
		    port;
	const char *nqn = node_text(subsystem, "nqn");
	struct secret secret;
	bool any = false;

	for (size_t i = 0; node_next(&ports, &i, json_type_object, &port);) {
		get_secret(&port, "dhchap_key", &secret);
		any |= secret.given;
		if (secret.given || (host != NULL && nqn != NULL))
			claim(&port, secret.given ? &secret : general, host,
			    nqn);
		get_secret(&port, "dhchap_ctrl_key", &secret);
		claim(&port, &secret, nqn, host);
		if (json_object_object_get(port.value, "tls_key") != NULL)
			source_skip(port.source, SKIP_TLS_KEY);
	}
	explicit_bzero(&secret, sizeof(secret));
	return any;
}

void
read_nvme_cli(const struct node *hosts)
{
	struct node host, subsystems, subsystem;
	struct secret general;
	const char *nqn;
	bool any;

	for (size_t i = 0; node_next(hosts, &i, json_type_object, &host);) {
		nqn = node_text(&host, "hostnqn");
		get_secret(&host, "dhchap_key", &general);
		claim(&host, &general, nqn, "");
		any = general.given;
		subsystems = node_member(&host, "subsystems", json_type_array);
		for (size_t n = 0;
		     node_next(&subsystems, &n, json_type_object, &subsystem);)
			any |= read_ports(&subsystem, nqn, &general);
		if (!any)
			source_skip(hosts->source, SKIP_NO_SECRET);
	}
	explicit_bzero(&general, sizeof(general));
}
