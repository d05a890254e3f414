/* The fuzz targets. One program holds them all, and $FUZZ_TARGET picks one. */
#ifndef FUZZ_H
#define FUZZ_H

#include "regress/tools/kit.h"

/* Stops with a stack trace, and with the input saved. */
#define HOLDS(condition) ((condition) ? (void)0 : abort())

typedef void fuzz_function(const uint8_t *, size_t);

extern const struct fuzz_target {
	const char *name;
	fuzz_function *run;
} fuzz_targets[];

/* Finds a target, and moves to an empty folder for it; or exits. */
fuzz_function *fuzz_select(const char *name);

/* parsers.c: pure functions. */
fuzz_function fuzz_pdu, fuzz_hello, fuzz_key, fuzz_config, fuzz_import,
    fuzz_avelog, fuzz_auth, fuzz_rows, fuzz_results;
/* access.c: the access log's lines. */
fuzz_function fuzz_access;
/* roles.c: the real handlers of each process, over sockets. */
fuzz_function fuzz_imsg, fuzz_stream, fuzz_frontend, fuzz_verifier,
    fuzz_control, fuzz_parents, fuzz_worker, fuzz_nvmetcp;
/* relay.c and authenticator.c: the same for avegated. */
fuzz_function fuzz_relay, fuzz_authenticator;
/* etcd.c and cluster.c: what the replicator and the verifier get from etcd. */
fuzz_function fuzz_etcd, fuzz_ledger, fuzz_envelope, fuzz_items, fuzz_delegated,
    fuzz_delegation;

#endif
