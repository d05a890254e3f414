/* Imports SPDK's save_config output, and the key files that it names. */
#include <stdio.h>

#include "avectl/import/files.h"
#include "avectl/import/json.h"
#include "common/util/file.h"

struct keyring {
	struct source *source;
	struct key_file {
		const char *name, *path;
		struct place place;
	} * files;
	size_t count, cap;
};

static int
by_name(const void *a, const void *b)
{
	return strcmp(((const struct key_file *)a)->name,
	    ((const struct key_file *)b)->name);
}

static void
note_key_file(void *arg, const char *method, const struct node *params)
{
	struct keyring *k = arg;
	char name[JSON_TEXT_SIZE], path[JSON_TEXT_SIZE];
	struct source *s = k->source;
	struct key_file *files;

	if (strcmp(method, "keyring_file_add_key") != 0)
		return;
	if (node_text(params, "name", name) == NULL ||
	    node_text(params, "path", path) == NULL)
		source_fault(s, node_place(params),
		    "a key needs a name and a path, as strings under 4 KiB");
	else if ((files = source_grow(s, k->files, k->count, &k->cap,
		      sizeof(*files))) != NULL) {
		k->files = files;
		files[k->count++] = (struct key_file){ source_keep(s, name),
			source_keep(s, path),
			source_keep_place(s, node_place(params)) };
	}
}

static void
sort_keyring(struct keyring *k)
{
	if (k->count > 0)
		qsort(k->files, k->count, sizeof(*k->files), by_name);
	for (size_t i = 1; i < k->count; i++)
		if (by_name(&k->files[i - 1], &k->files[i]) == 0 &&
		    strcmp(k->files[i - 1].path, k->files[i].path) != 0)
			source_fault(k->source, k->files[i].place,
			    "conflict: another file has this key's name");
}

static void
read_key_file(const struct node *n, const char *name, const char *nqn,
    const char *peer)
{
	char folder[PATH_MAX], path[PATH_MAX + JSON_TEXT_SIZE];
	char shown[sizeof(n->path) + sizeof(path) + 2];
	struct place place = { n->document->file, shown, 0 };
	struct source *s = n->document->source;
	struct buf text = { 0 };

	file_split(place.file, folder);
	snprintf(path, sizeof(path), "%s%s%s", *name == '/' ? "" : folder,
	    *name == '/' ? "" : "/", name);
	snprintf(shown, sizeof(shown), "%s: %s", n->path, path);
	if (load_found(s, place, path, KEY_FILE_MAX, &text))
		source_claim(s, place,
		    source_decode(s, place, (char *)text.data, text.len,
			s->tls ? KEY_TLS : KEY_SECRET),
		    nqn, PEER_NAMED, peer);
	buf_free(&text);
}

/* Returns true if the member names a key. */
static bool
read_key(struct keyring *k, const struct node *params, const char *member,
    const char *nqn, const char *peer)
{
	struct node n = node_member(params, member, NODE_STRING);
	char name[JSON_TEXT_SIZE];
	const struct key_file wanted = { .name = name }, *file = NULL;

	if (node_string(&n, name) == NULL || *name == '\0') {
		source_mention(k->source, nqn);
		return false;
	}
	if (k->count > 0)
		file = bsearch(&wanted, k->files, k->count, sizeof(*file),
		    by_name);
	if (file == NULL)
		source_fault(k->source, node_place(&n),
		    "no keyring_file_add_key gives a file for this key");
	else
		read_key_file(&n, file->path, nqn, peer);
	return true;
}

static void
read_pair(void *arg, const char *method, const struct node *params)
{
	struct keyring *k = arg;
	bool target = strcmp(method, "nvmf_subsystem_add_host") == 0;
	const char *host, *subsystem;

	if (!target &&
	    (k->source->adopting ||
		strcmp(method, "bdev_nvme_attach_controller") != 0))
		return;
	host = NODE_TEXT(params, target ? "host" : "hostnqn");
	subsystem = NODE_TEXT(params, target ? "nqn" : "subnqn");
	/* SPDK takes only configured PSKs, and derives from them itself. */
	if (k->source->tls) {
		read_key(k, params, "psk", host, subsystem);
		if (node_has(params, "dhchap_key"))
			source_skip(k->source, SKIP_NOT_TLS);
		if (node_has(params, "dhchap_ctrlr_key"))
			source_skip(k->source, SKIP_NOT_TLS);
		return;
	}
	if (!read_key(k, params, "dhchap_key", host, subsystem) && host != NULL)
		source_skip_host(k->source, host);
	read_key(k, params, "dhchap_ctrlr_key", subsystem, host);
	if (node_has(params, "psk"))
		source_skip(k->source, SKIP_TLS_KEY);
}

/* "save_config --with-batches" wraps runs of calls in arrays, one deep. */
static void
read_calls(const struct node *calls, bool in_batch, call_reader *reader,
    void *arg)
{
	char method[JSON_TEXT_SIZE];
	struct node call, params;

	for (struct walk w = { 0 }; node_next(calls, &w, NODE_ANY, &call);) {
		if (!in_batch && node_is_array(&call)) {
			read_calls(&call, true, reader, arg);
			continue;
		}
		node_expect(&call, call.value, NODE_OBJECT);
		params = node_member(&call, "params", NODE_OBJECT);
		if (node_text(&call, "method", method) != NULL)
			reader(arg, method, &params);
	}
}

void
spdk_each_call(const struct node *root, call_reader *reader, void *arg)
{
	struct node all = node_member(root, "subsystems", NODE_ARRAY);
	struct node part, calls;

	for (struct walk w = { 0 }; node_next(&all, &w, NODE_OBJECT, &part);) {
		calls = node_member(&part, "config", NODE_ARRAY);
		read_calls(&calls, false, reader, arg);
	}
}

void
read_spdk(const struct node *root)
{
	struct keyring k = { .source = root->document->source };

	/* Both walks meet the same faults, so only the second reports them. */
	root->document->quiet = true;
	spdk_each_call(root, note_key_file, &k);
	root->document->quiet = false;
	sort_keyring(&k);
	spdk_each_call(root, read_pair, &k);
	/* An adopted target's TLS keys come along. */
	if (k.source->adopting && k.source->faults.count == 0) {
		k.source->tls = true;
		spdk_each_call(root, read_pair, &k);
		k.source->tls = false;
	}
	free(k.files);
}
