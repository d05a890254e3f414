/*
 * gen secret|psk [XX [LENGTH]]		a random key
 * gen list COUNT [SEED [FIRST]]	NQNs and secrets, the same for one seed
 * gen hex FILE				a key's bytes
 * gen now				microseconds since some moment
 * gen port				a loopback port that nobody listens on
 */
#include "regress/tools/kit.h"

int
main(int argc, char **argv)
{
	char text[KEY_TEXT_SIZE];
	struct key key;
	uint16_t port;

	CHECK(argc >= 2);
	key_generate(&key, strcmp(argv[1], "psk") == 0 ? KEY_PSK : KEY_SECRET);
	if (strcmp(argv[1], "now") == 0)
		printf("%lld\n", (long long)clock_now());
	else if (strcmp(argv[1], "port") == 0) {
		kit_listen(&port);
		printf("%u\n", port);
	} else if (strcmp(argv[1], "hex") == 0) {
		kit_key(argv[2], &key);
		kit_print_hex(key.bytes, key.len);
	} else if (strcmp(argv[1], "list") == 0) {
		uint64_t seed = argc > 3 ? kit_number(argv[3]) : 1;
		size_t first = argc > 4 ? kit_number(argv[4]) : 0;

		for (size_t i = first; i < first + kit_number(argv[2]); i++) {
			kit_random_bytes(&seed, key.bytes, key.len);
			key_format(&key, text);
			printf("nqn.2014-08.org.nvmexpress:uuid:%08x-0000-4000-"
			       "8000-%012zx,%s\n",
			    (uint32_t)(i * 2654435761U), i, text);
		}
	} else {
		key.hash = argc > 2 ? (uint8_t)kit_number(argv[2]) : key.hash;
		key.len = argc > 3 ? (uint8_t)kit_number(argv[3]) : key.len;
		arc4random_buf(key.bytes, key.len);
		key_format(&key, text);
		puts(text);
	}
	return 0;
}
