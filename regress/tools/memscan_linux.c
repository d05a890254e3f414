/* Linux shows a process in /proc. */
#include "regress/tools/memscan.h"

static FILE *
open_part(pid_t pid, const char *part)
{
	char path[64];
	FILE *f;

	snprintf(path, sizeof(path), "/proc/%d/%s", (int)pid, part);
	if ((f = fopen(path, "r")) == NULL)
		err(2, "%s", path);
	return f;
}

void
memory_read(pid_t pid, struct buf *all)
{
	FILE *mem = open_part(pid, "mem"), *maps = open_part(pid, "maps");
	unsigned long from, to;
	char line[1024], *rest;
	ssize_t n;

	while (fgets(line, sizeof(line), maps) != NULL) {
		from = strtoul(line, &rest, 16);
		to = strtoul(rest + 1, &rest, 16);
		if (rest[2] != 'w' || to - from > MAPPING_MAX)
			continue;
		CHECK(buf_reserve(all, to - from) == 0);
		if ((n = pread(fileno(mem), all->data + all->len, to - from,
			 (off_t)from)) > 0)
			all->len += (size_t)n;
	}
	CHECK(fclose(maps) == 0 && fclose(mem) == 0);
}

size_t
memory_locked(pid_t pid)
{
	FILE *status = open_part(pid, "status");
	char line[1024];

	do
		CHECK(fgets(line, sizeof(line), status) != NULL);
	while (strncmp(line, "VmLck:", 6) != 0);
	CHECK(fclose(status) == 0);
	return strtoul(line + 6, NULL, 10) << 10;
}
