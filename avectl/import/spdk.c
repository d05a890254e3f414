/* SPDK's save_config, which names keys that are in files of their own. */
#include <sys/types.h>
#include <sys/stat.h>

#include <stdio.h>

#include "avectl/import/json.h"
#include "common/file.h"
#include "common/text.h"

typedef void call_reader(const struct node *params, const char *method,
    struct json_object *keyring);

static void
note_key_file(const struct node *params, const char *method,
    struct json_object *keyring)
{
	const char *name, *known;
	struct node path;

	if (strcmp(method, "keyring_file_add_key") != 0)
		return;
	path = node_member(params, "path", json_type_string);
	if ((name = node_text(params, "name")) == NULL || path.value == NULL)
		source_fault(params->source, node_place(params),
		    "a key needs a name and a path");
	else if ((known = json_object_get_string(json_object_object_get(keyring,
		      name))) == NULL)
		params->source->exhausted |=
		    json_object_object_add(keyring, name,
			json_object_get(path.value)) != 0;
	else if (strcmp(known, json_object_get_string(path.value)) != 0)
		source_fault(params->source, node_place(params),
		    "conflict: another file has this key's name");
}

static void
read_key_file(const struct node *n, const char *name, const char *nqn,
    const char *peer)
{
	char folder[PATH_MAX], path[2 * PATH_MAX];
	struct source *s = n->source;
	struct buf text = { 0 };
	struct place place;
	struct error err;
	struct stat st;
	struct key key;

	file_split(n->file, folder);
	snprintf(path, sizeof(path), "%s%s%s", *name == '/' ? "" : folder,
	    *name == '/' ? "" : "/", name);
	place = source_place(s, "%s: %s: %s", n->file, n->path, path);
	/* Opening a pipe or a device could hang, or do something. */
	if (stat(path, &st) == 0 && !S_ISREG(st.st_mode))
		source_fault(s, place, "not a regular file");
	else if (file_load_text(path, KEY_FILE_MAX, &text, &err) == -1)
		source_fault(s, place, "%s", err.text);
	else if (source_decode(s, place, (char *)text.data, text.len,
		     KEY_SECRET, &key))
		source_claim(s, place, nqn, peer, &key);
	explicit_bzero(&key, sizeof(key));
	buf_free(&text);
}

/* Returns true if the member names a key. */
static bool
read_key(const struct node *params, const char *member,
    struct json_object *keyring, const char *nqn, const char *peer)
{
	struct node n = node_member(params, member, json_type_string);
	const char *name = json_object_get_string(n.value), *path;

	if (name == NULL || *name == '\0')
		return false;
	if ((path = json_object_get_string(json_object_object_get(keyring,
		 name))) == NULL)
		source_fault(n.source, node_place(&n),
		    "no keyring_file_add_key gives a file for this key");
	else
		read_key_file(&n, path, nqn, peer);
	return true;
}

static void
read_pair(const struct node *params, const char *method,
    struct json_object *keyring)
{
	bool target = strcmp(method, "nvmf_subsystem_add_host") == 0;
	const char *host, *subsystem;

	if (!target && strcmp(method, "bdev_nvme_attach_controller") != 0)
		return;
	host = node_text(params, target ? "host" : "hostnqn");
	subsystem = node_text(params, target ? "nqn" : "subnqn");
	if (!read_key(params, "dhchap_key", keyring, host, subsystem) &&
	    host != NULL)
		source_skip(params->source, SKIP_NO_SECRET);
	read_key(params, "dhchap_ctrlr_key", keyring, subsystem, host);
	if (json_object_object_get(params->value, "psk") != NULL)
		source_skip(params->source, SKIP_TLS_KEY);
}

static void
each_call(const struct node *root, call_reader *reader,
    struct json_object *keyring)
{
	struct node all = node_member(root, "subsystems", json_type_array);
	struct node subsystem, calls, call, params;
	const char *method;

	for (size_t i = 0; node_next(&all, &i, json_type_object, &subsystem);) {
		calls = node_member(&subsystem, "config", json_type_array);
		for (size_t n = 0;
		     node_next(&calls, &n, json_type_object, &call);) {
			params = node_member(&call, "params", json_type_object);
			if ((method = node_text(&call, "method")) != NULL)
				reader(&params, method, keyring);
		}
	}
}

void
read_spdk(const struct node *root)
{
	struct json_object *keyring = json_object_new_object();

	if (keyring == NULL) {
		root->source->exhausted = true;
		return;
	}
	each_call(root, note_key_file, keyring);
	each_call(root, read_pair, keyring);
	json_object_put(keyring);
}
