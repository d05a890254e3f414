/*
 * tlshost PORT HOST SUBSYSTEM COMMAND: connects an admin queue as $HOST_TLS
 * says, with host.key or tls.key, and runs the command while it is open.
 */
#include "regress/tools/endpoint.h"

int
main(int argc, char **argv)
{
	struct load_host h = { .prover.hash = HASH_SHA256 };
	struct endpoint e;

	CHECK(argc == 5);
	h.port = argv[1];
	h.prover.host = argv[2];
	h.prover.subsystem = argv[3];
	kit_key("host.key", &h.prover.secret);
	load_host_begin(&h);
	CHECK(h.tls);
	load_host_open(&h, &e);
	CHECK(ep_result(&e,
		  ep_put_connect(&e,
		      &(struct connect_args){
			  argv[2], argv[3], 0, CNTLID_DYNAMIC, 32, 0 }),
		  NULL)
		  .status == 0);
	printf("connected with %s, as %s\n", SSL_get_cipher_name(e.ssl),
	    h.credential.identity);
	kit_run(argv[4]);
	return 0;
}
