/*
 * handles PORT NQN AVE KEY COUNT: the memory of libave's handles, connected and
 * idle after a burst of requests.
 */
#include "libave/ave.h"
#include "regress/tools/kit.h"

#define BURST 64

static void
ignore(void *arg, int status, int reason)
{
}

static double
resident_kib(void)
{
	FILE *f = fopen("/proc/self/statm", "r");
	char line[256];

	CHECK(f != NULL && fgets(line, sizeof(line), f) != NULL);
	fclose(f);
	return strtod(line + strcspn(line, " "), NULL) * getpagesize() / 1024;
}

int
main(int argc, char **argv)
{
	static const uint8_t zeros[AVE_HASH_MAX];
	const struct ave_request request = { "nqn.host", zeros, zeros, 1, 0, 0,
		AVE_SHA256, AVE_ROLE_HOST };
	char text[KEY_TEXT_SIZE];
	double before = 0;
	struct key key;
	size_t count;

	CHECK(argc == 6 && (count = kit_number(argv[5])) > 0);
	kit_raise_limit();
	kit_key(argv[4], &key);
	key_format(&key, text);
	/* The first pays for what the libraries set up once. */
	for (size_t i = 0; i <= count; i++) {
		struct ave *a = ave_new();

		CHECK(a != NULL && ave_set_entity(a, argv[2], text) == AVE_OK &&
		    ave_add_server(a, argv[3], "127.0.0.1",
			(uint16_t)kit_number(argv[1])) == AVE_OK);
		for (int n = 1; n < BURST; n++)
			CHECK(ave_submit(a, &request, ignore, NULL) == AVE_OK);
		CHECK(ave_verify(a, &request, NULL) == AVE_REFUSED);
		if (i == 0)
			before = resident_kib();
	}
	printf("%zu idle libave handles: %.1f KiB each\n", count,
	    (resident_kib() - before) / (double)count);
	return 0;
}
