/*
 * memscan PID FILE: prints each line of hexadecimal that is in the process's
 * memory.
 * memscan PID: prints how many KiB of its memory are locked.
 */
#include "regress/tools/memscan.h"

static void
scan(pid_t pid, const char *path)
{
	struct buf all = { 0 }, needle = { 0 };
	char line[1024];
	FILE *needles;

	CHECK((needles = fopen(path, "r")) != NULL);
	memory_read(pid, &all);
	CHECK(all.len > 0);
	while (fgets(line, sizeof(line), needles) != NULL) {
		line[strcspn(line, "\n")] = '\0';
		buf_reset(&needle);
		kit_hex(&needle, line);
		if (memmem(all.data, all.len, needle.data, needle.len) != NULL)
			puts(line);
	}
	CHECK(fclose(needles) == 0);
}

int
main(int argc, char **argv)
{
	pid_t pid;

	CHECK(argc == 2 || argc == 3);
	pid = (pid_t)kit_number(argv[1]);
	if (argc == 3)
		scan(pid, argv[2]);
	else
		printf("%zu\n", memory_locked(pid) >> 10);
	return 0;
}
