/* The Linux target's configfs tree. */
#include <errno.h>
#include <stdio.h>

#include "avectl/import/source.h"
#include "common/file.h"
#include "common/text.h"

#define LONG_PATH (PATH_MAX + 2 * NAME_MAX + 64)

/* Leaves the key empty if the attribute is absent or unset. False on a fault.
 */
static bool
read_attribute(struct source *s, const char *root, const char *host,
    const char *name, struct place *place, struct key *key)
{
	char path[LONG_PATH];
	struct buf b = { 0 };
	struct error err;
	const char *text;
	size_t len, errors = s->errors;

	memset(key, 0, sizeof(*key));
	snprintf(path, sizeof(path), "%s/hosts/%s/%s", root, host, name);
	*place = source_place(s, "%s", path);
	if (access(path, F_OK) == -1 && errno == ENOENT)
		return true;
	if (file_load_text(path, KEY_FILE_MAX, &b, &err) == -1)
		source_fault(s, *place, "%s", err.text);
	else {
		text = (const char *)b.data;
		len = b.len;
		text_trim(&text, &len, true);
		if (len > 0)
			source_decode(s, *place, text, len, KEY_SECRET, key);
	}
	buf_free(&b);
	return s->errors == errors;
}

/* A host's controller secret, which belongs to each subsystem that allows it.
 */
struct lodger {
	const char *host; /* first, for bsearch(3) */
	struct place place;
	struct key key;
	bool owned;
};

static int
by_host(const void *name, const void *lodger)
{
	return strcmp(name, ((const struct lodger *)lodger)->host);
}

static void
read_subsystems(struct source *s, const char *root, struct lodger *lodgers,
    size_t count)
{
	char path[LONG_PATH], **subsystems, **hosts;
	struct lodger *l;

	snprintf(path, sizeof(path), "%s/subsystems", root);
	subsystems = source_folder(s, path);
	for (size_t i = 0; subsystems != NULL && subsystems[i] != NULL; i++) {
		snprintf(path, sizeof(path), "%s/subsystems/%s/allowed_hosts",
		    root, subsystems[i]);
		hosts = source_folder(s, path);
		for (size_t n = 0; hosts != NULL && hosts[n] != NULL; n++) {
			l = bsearch(hosts[n], lodgers, count, sizeof(*l),
			    by_host);
			if (l == NULL)
				continue;
			source_claim(s, l->place, subsystems[i], l->host,
			    &l->key);
			l->owned = true;
		}
		source_folder_free(hosts);
	}
	source_folder_free(subsystems);
}

void
read_configfs(struct source *s, const char *root)
{
	char path[LONG_PATH], **hosts;
	struct lodger *lodgers, *l;
	size_t count = 0;

	s->hint = NULL;
	snprintf(path, sizeof(path), "%s/hosts", root);
	hosts = source_folder(s, path);
	while (hosts != NULL && hosts[count] != NULL)
		count++;
	if ((lodgers = calloc(count + 1, sizeof(*l))) == NULL) {
		s->exhausted = true;
		source_folder_free(hosts);
		return;
	}
	for (l = lodgers; l < lodgers + count; l++) {
		l->host = hosts[l - lodgers];
		if (read_attribute(s, root, l->host, "dhchap_key", &l->place,
			&l->key) &&
		    l->key.len == 0)
			source_skip(s, SKIP_NO_SECRET);
		source_claim(s, l->place, l->host, "", &l->key);
		read_attribute(s, root, l->host, "dhchap_ctrl_key", &l->place,
		    &l->key);
	}
	read_subsystems(s, root, lodgers, count);
	for (l = lodgers; l < lodgers + count; l++)
		if (l->key.len > 0 && !l->owned)
			source_skip(s, SKIP_NO_OWNER);
	freezero(lodgers, count * sizeof(*l));
	source_folder_free(hosts);
}
