/* Telling what kind of source a path is, and summing up what it held. */
#include <sys/types.h>
#include <sys/stat.h>

#include <dirent.h>
#include <errno.h>
#include <fnmatch.h>
#include <stdio.h>

#include "avectl/import/source.h"
#include "common/file.h"
#include "common/text.h"

#define SPACE " \t\n"

static int
by_text(const void *a, const void *b)
{
	return strcmp(*(char *const *)a, *(char *const *)b);
}

char **
source_folder(struct source *s, const char *path)
{
	const struct dirent *entry;
	char **names = NULL, **grown;
	size_t count = 0, cap = 0;
	DIR *dir = opendir(path);

	while (dir != NULL && (errno = 0, entry = readdir(dir)) != NULL) {
		if (strcmp(entry->d_name, ".") == 0 ||
		    strcmp(entry->d_name, "..") == 0)
			continue;
		/* One more than is filled stays NULL. */
		if ((grown = array_grow(names, count + (count > 0), &cap,
			 sizeof(*names))) == NULL)
			break;
		names = grown;
		if ((names[count] = strdup(entry->d_name)) == NULL)
			break;
		count++;
	}
	if (errno != 0 && errno != ENOENT) {
		const char *why = strerror(errno);

		source_fault(s, source_place(s, "%s", path), "%s", why);
	}
	if (dir != NULL)
		closedir(dir);
	if (count > 0)
		qsort(names, count, sizeof(*names), by_text);
	return names;
}

void
source_folder_free(char **names)
{
	for (size_t i = 0; names != NULL && names[i] != NULL; i++)
		free(names[i]);
	free(names);
}

static bool
is_folder(const char *path, const char *suffix, char *joined)
{
	struct stat st;

	return snprintf(joined, PATH_MAX, "%s%s", path, suffix) < PATH_MAX &&
	    stat(joined, &st) == 0 && S_ISDIR(st.st_mode);
}

/* Reads the *.conf files of a folder and, at the top, of its *.conf.d. */
static void
read_drop_ins(struct source *s, const char *folder, bool top)
{
	char **names = source_folder(s, folder), path[PATH_MAX + NAME_MAX + 4];
	struct error err;

	for (size_t i = 0; names != NULL && names[i] != NULL; i++) {
		struct buf text = { 0 };

		snprintf(path, sizeof(path), "%s/%s", folder, names[i]);
		if (top && fnmatch("*.conf.d", names[i], FNM_PERIOD) == 0)
			read_drop_ins(s, path, false);
		if (top && strcmp(names[i], "config.json") == 0)
			source_fault(s, source_place(s, "%s", path),
			    "only .conf files are read from a folder; import "
			    "this file separately");
		if (fnmatch("*.conf", names[i], FNM_PERIOD) != 0)
			continue;
		if (file_load_text(path, SOURCE_MAX, &text, &err) == -1)
			source_fault(s, source_place(s, "%s", path), "%s",
			    err.text);
		else
			read_ini(s, path, (char *)text.data);
		buf_free(&text);
	}
	source_folder_free(names);
}

static bool
looks_like_json(const char *text)
{
	text += strspn(text, SPACE);
	if (*text != '[')
		return *text == '{';
	text += 1 + strspn(text + 1, SPACE);
	return *text == '{' || *text == '[' || *text == ']';
}

void
source_parse(struct source *s, const char *path, struct buf *b)
{
	struct error err;

	if (b->len >= 4 &&
	    (memcmp(b->data, "PK\3\4", 4) == 0 ||
		memcmp(b->data, "\xd0\xcf\x11\xe0", 4) == 0))
		source_fault(s, source_place(s, "%s", path),
		    "this is a workbook or an archive; save the sheet as CSV");
	else if (text_decode(b, &err) == -1)
		source_fault(s, source_place(s, "%s", path), "%s", err.text);
	else if (looks_like_json((char *)b->data))
		read_json(s, path, (char *)b->data, b->len);
	else if (looks_like_ini((char *)b->data))
		read_ini(s, path, (char *)b->data);
	else
		read_list(s, path, (char *)b->data, b->len);
}

static int
read_path(struct source *s, const char *path, struct error *err)
{
	bool standard = strcmp(path, "-") == 0;
	char other[PATH_MAX];
	struct buf b = { 0 };
	int result;

	if (!standard && is_folder(path, "", other)) {
		s->hint = "a folder should be nvmet's configfs, or hold "
			  "nvme-cli's .conf files";
		if (is_folder(path, "/hosts", other))
			read_configfs(s, path);
		else
			read_drop_ins(s, path, true);
		return 0;
	}
	result = standard ? file_read(STDIN_FILENO, SOURCE_MAX, &b, err) :
			    file_load(path, SOURCE_MAX, &b, err);
	if (result == 0)
		source_parse(s, standard ? "standard input" : path, &b);
	buf_free(&b);
	if (result == -1)
		return fail(err, "%s: %s", path, err->text);
	if (fnmatch("*.conf", path, 0) == 0 && is_folder(path, ".d", other))
		read_drop_ins(s, other, false);
	return 0;
}

int
source_read(struct source *s, const char *path, struct error *err)
{
	static const char *const reasons[SKIPS] = {
		[SKIP_TLS_KEY] =
		    "TLS keys, which serve a host and a subsystem, not the AVE",
		[SKIP_NO_SECRET] = "hosts that have no secret",
		[SKIP_NO_OWNER] =
		    "controller secrets that belong to no subsystem",
	};

	if (read_path(s, path, err) == -1)
		return -1;
	source_resolve(s);
	for (size_t i = 0; i < SKIPS; i++)
		if (s->skips[i] > 0)
			output_warn(s->out, "skipped %s: %zu", reasons[i],
			    s->skips[i]);
	if (s->colonless > 0)
		output_warn(s->out, "keys that lack their last colon: %zu",
		    s->colonless);
	if (s->exhausted)
		return fail(err, "out of memory");
	if (s->errors > 0)
		return fail(err, "%zu error%s; nothing was imported", s->errors,
		    s->errors == 1 ? "" : "s");
	if (s->nkeys == 0)
		return fail(err, "%s: no secrets found%s%s", path,
		    s->hint != NULL ? "; " : "",
		    s->hint != NULL ? s->hint : "");
	return 0;
}
