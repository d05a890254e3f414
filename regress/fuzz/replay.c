/* replay [TARGET FILE ...]: runs inputs and mutations of them, or lists
 * targets. */
#include "common/util/file.h"
#include "regress/fuzz/fuzz.h"

#define MUTATIONS 20

int
main(int argc, char **argv)
{
	struct buf b = { 0 };
	fuzz_function *run;
	uint64_t seed = 1;
	struct error e;
	uint8_t *exact;

	if (argc == 1) {
		for (const struct fuzz_target *t = fuzz_targets;
		     t->name != NULL; t++)
			puts(t->name);
		return 0;
	}
	run = fuzz_select(argv[1]);
	for (int i = 2; i < argc; i++, buf_free(&b)) {
		if (file_load(argv[i], 1 << 20, &b, &e) == -1)
			errx(1, "%s: %s", argv[i], e.text);
		for (int n = 0; n <= MUTATIONS && b.len > 0; n++) {
			/* Of the exact size, so that a sanitizer sees an
			 * overrun. */
			CHECK((exact = malloc(b.len)) != NULL);
			memcpy(exact, b.data, b.len);
			if (n > 0)
				exact[kit_random(&seed) % b.len] =
				    (uint8_t)kit_random(&seed);
			run(exact, b.len);
			free(exact);
		}
	}
	printf("%d inputs\n", argc - 2);
	return 0;
}
