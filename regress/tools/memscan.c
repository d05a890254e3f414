/* memscan PID FILE: prints each line of hexadecimal that is in the process's
 * memory. */
#include <fcntl.h>

#include "regress/tools/kit.h"

/* Larger mappings are the sanitizers' shadows. */
#define MAPPING_MAX (256 << 20)

static void
read_memory(const char *pid, struct buf *all)
{
	unsigned long from, to;
	char line[1024], *rest;
	ssize_t n;
	FILE *maps;
	int mem;

	snprintf(line, sizeof(line), "/proc/%s/mem", pid);
	if ((mem = open(line, O_RDONLY)) == -1)
		err(2, "%s", line);
	snprintf(line, sizeof(line), "/proc/%s/maps", pid);
	CHECK((maps = fopen(line, "r")) != NULL);
	while (fgets(line, sizeof(line), maps) != NULL) {
		from = strtoul(line, &rest, 16);
		to = strtoul(rest + 1, &rest, 16);
		if (rest[2] != 'w' || to - from > MAPPING_MAX)
			continue;
		CHECK(buf_reserve(all, to - from) == 0);
		if ((n = pread(mem, all->data + all->len, to - from,
			 (off_t)from)) > 0)
			all->len += (size_t)n;
	}
	CHECK(fclose(maps) == 0 && all->len > 0);
}

int
main(int argc, char **argv)
{
	struct buf all = { 0 }, needle = { 0 };
	char line[1024];
	FILE *needles;

	CHECK(argc == 3 && (needles = fopen(argv[2], "r")) != NULL);
	read_memory(argv[1], &all);
	while (fgets(line, sizeof(line), needles) != NULL) {
		line[strcspn(line, "\n")] = '\0';
		buf_reset(&needle);
		kit_hex(&needle, line);
		if (memmem(all.data, all.len, needle.data, needle.len) != NULL)
			puts(line);
	}
	return fclose(needles) != 0;
}
