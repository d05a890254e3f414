/*
 * The relay's TLS, for the fuzzer. plain.c already stands in for transport.h
 * under aved's front end, so the real functions get other names here.
 */
#define transport_buffered real_buffered
#define transport_costly real_costly
#define transport_describe real_describe
#define transport_failure real_failure
#define transport_free real_free
#define transport_goodbye real_goodbye
#define transport_handshake real_handshake
#define transport_has_protocol real_has_protocol
#define transport_init real_init
#define transport_new real_new
#define transport_read real_read
#define transport_release real_release
#define transport_write real_write

/* NOLINTBEGIN(bugprone-suspicious-include) */
#include "common/tls/pskserver.c"
#define refuse refuse_handshake
#include "avegated/relay/handshake.c"
#include "avegated/relay/tlsstream.c"
/* NOLINTEND(bugprone-suspicious-include) */
