#include <sys/types.h>
#include <sys/stat.h>

#include <dirent.h>
#include <errno.h>

#include "avectl/import/files.h"
#include "common/util/file.h"
#include "common/util/text.h"

/* What a name in a folder counts for in the size of a source. */
#define ENTRY_SIZE 512

static int
load_open(int fd, struct buf *b, struct error *err)
{
	struct stat st;

	if (fstat(fd, &st) == -1)
		return fail_as(err, IO, "%s", strerror(errno));
	if (S_ISBLK(st.st_mode) || (S_ISCHR(st.st_mode) && !isatty(fd)))
		return fail_as(err, BAD_INPUT,
		    "this is a device, not a file or a pipe");
	if (S_ISREG(st.st_mode) && st.st_size > (off_t)SOURCE_MAX)
		return fail_as(err, LIMIT, "larger than the limit of %u MiB",
		    SOURCE_MAX >> 20);
	return file_read(fd, SOURCE_MAX, b, err);
}

int
load_named(const char *path, struct buf *b, struct error *err)
{
	int fd, result;

	if (strcmp(path, "-") == 0)
		return load_open(STDIN_FILENO, b, err);
	if ((fd = file_open_any(path, err)) == -1)
		return -1;
	result = load_open(fd, b, err);
	close(fd);
	return result;
}

bool
load_found(struct source *s, struct place place, const char *path, size_t limit,
    struct buf *b)
{
	struct error err;
	struct stat st;

	/* Opening a pipe or a device could hang, or do something. */
	if (stat(path, &st) == -1)
		fail_as(&err, IO, "%s", strerror(errno));
	else if (!S_ISREG(st.st_mode))
		fail(&err, "not a regular file");
	else if ((limit == SOURCE_MAX ? load_named(path, b, &err) :
					file_load(path, limit, b, &err)) == 0) {
		s->size += b->len;
		if (text_decode(b, &err) == 0)
			return true;
	}
	source_fault(s, place, "%s", err.text);
	return false;
}

bool
is_absent(const char *path)
{
	struct stat st;

	return lstat(path, &st) == -1 && errno == ENOENT;
}

int
compare_names(const void *a, const void *b)
{
	return strcmp(*(char *const *)a, *(char *const *)b);
}

char **
folder_names(struct source *s, const char *path)
{
	const struct dirent *entry;
	char **names = NULL, **grown;
	size_t count = 0, cap = 0;
	DIR *dir = opendir(path);

	while (dir != NULL && (errno = 0, entry = readdir(dir)) != NULL) {
		if (strcmp(entry->d_name, ".") == 0 ||
		    strcmp(entry->d_name, "..") == 0)
			continue;
		/* Keep room for a terminating NULL. */
		if ((grown = array_grow(names, count + (count > 0), &cap,
			 sizeof(*names))) == NULL)
			break;
		names = grown;
		if ((names[count] = strdup(entry->d_name)) == NULL)
			break;
		count++;
		s->size += ENTRY_SIZE;
	}
	if (errno != 0 && errno != ENOENT) {
		const char *why = strerror(errno);

		source_fault(s, (struct place){ .file = path }, "%s", why);
	}
	if (dir != NULL)
		closedir(dir);
	if (count > 0)
		qsort(names, count, sizeof(*names), compare_names);
	return names;
}

void
folder_free(char **names)
{
	for (size_t i = 0; names != NULL && names[i] != NULL; i++)
		free(names[i]);
	free(names);
}
