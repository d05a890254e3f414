/* lateverify PORT CERT KEY CA COMMAND: runs it between connect and verify. */
#include "libave/ave.h"
#include "regress/tools/kit.h"

int
main(int argc, char **argv)
{
	static const uint8_t zeros[32];
	const struct ave_request r = { "h", zeros, zeros, 1, 0, 0, AVE_SHA256,
		AVE_ROLE_HOST };
	struct ave *a = ave_new();

	CHECK(argc == 6 && a != NULL &&
	    ave_add_server(a, "-", "127.0.0.1",
		(uint16_t)kit_number(argv[1])) == AVE_OK &&
	    ave_set_certificate(a, argv[2], argv[3], argv[4], NULL) == AVE_OK);
	CHECK(ave_connect(a) == AVE_OK);
	kit_run(argv[5]);
	puts(ave_strstatus(ave_verify(a, &r, NULL)));
	ave_free(a);
	return 0;
}
