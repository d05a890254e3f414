/* Imports the Linux target's configfs tree. */
#include <stdio.h>

#include "avectl/import/files.h"
#include "avectl/import/ctrl_secrets.h"
#include "avectl/import/readers.h"
#include "common/util/text.h"

/* Returns NULL if the attribute is absent or unset, or after a fault. */
static const struct key *
read_attribute(struct source *s, struct place place)
{
	const struct key *key = NULL;
	struct buf b = { 0 };
	const char *text;
	size_t len;

	if (!is_absent(place.file) &&
	    load_found(s, place, place.file, KEY_FILE_MAX, &b)) {
		text = (const char *)b.data;
		len = b.len;
		text_trim(&text, &len, true);
		if (len > 0)
			key = source_decode(s, place, text, len, KEY_SECRET);
	}
	buf_free(&b);
	return key;
}

static void
read_host(struct ctrl_secrets *secrets, const char *root, const char *host)
{
	struct source *s = secrets->source;
	size_t faults = s->faults.count;
	char path[LONG_PATH];
	struct place place = { .file = path };
	const struct key *key;

	snprintf(path, sizeof(path), "%s/hosts/%s/dhchap_key", root, host);
	if ((key = read_attribute(s, place)) == NULL &&
	    s->faults.count == faults)
		source_skip_host(s, host);
	source_claim(s, place, key, host, PEER_ALL, NULL);
	snprintf(path, sizeof(path), "%s/hosts/%s/dhchap_ctrl_key", root, host);
	ctrl_secrets_add(secrets, place, read_attribute(s, place), host);
}

static void
read_subsystem(struct ctrl_secrets *secrets, const char *root, const char *nqn)
{
	char path[LONG_PATH], **hosts;

	snprintf(path, sizeof(path), "%s/subsystems/%s/allowed_hosts", root,
	    nqn);
	source_mention(secrets->source, nqn);
	hosts = folder_names(secrets->source, path);
	for (size_t i = 0; hosts != NULL && hosts[i] != NULL; i++)
		ctrl_secrets_allow(secrets, nqn, hosts[i]);
	folder_free(hosts);
}

static void
read_each(struct ctrl_secrets *secrets, const char *root, const char *folder,
    void (*reader)(struct ctrl_secrets *, const char *, const char *))
{
	char path[LONG_PATH], **names;

	snprintf(path, sizeof(path), "%s/%s", root, folder);
	names = folder_names(secrets->source, path);
	for (size_t i = 0; names != NULL && names[i] != NULL; i++)
		reader(secrets, root, names[i]);
	folder_free(names);
}

void
read_configfs(struct source *s, const char *root)
{
	struct ctrl_secrets secrets = { .source = s };

	read_each(&secrets, root, "hosts", read_host);
	read_each(&secrets, root, "subsystems", read_subsystem);
	ctrl_secrets_end(&secrets);
}
