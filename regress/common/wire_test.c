/* How much of a socket a front end's TLS library gets in one turn. */
#include <sys/types.h>
#include <sys/socket.h>

#include <atf-c.h>
#include <errno.h>

#include "common/tls/wire.h"
#include "regress/tools/kit.h"

#define RECORDS 20
#define BODY_LEN(i) ((size_t)(i)*7)

/* Opens a wire on which all the records wait, and returns their bytes. */
static struct buf
fill(struct wire *w)
{
	struct buf b = { 0 };
	int pair[2];

	for (int i = 0; i < RECORDS; i++) {
		buf_put(&b, (uint8_t[]){ 23, 3, 3, 0, (uint8_t)BODY_LEN(i) },
		    5);
		for (size_t n = 0; n < BODY_LEN(i); n++)
			buf_u8(&b, i + n);
	}
	ATF_REQUIRE(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, pair) ==
	    0);
	ATF_REQUIRE(write(pair[1], b.data, b.len) == (ssize_t)b.len);
	*w = (struct wire){ .fd = pair[0] };
	return b;
}

/* Reads as a greedy library does, in pieces of that size. */
static size_t
turn(struct wire *w, bool flight, size_t piece, struct buf *got)
{
	size_t before = got->len;
	uint8_t bytes[8192];
	ssize_t n;

	wire_begin_event(w, flight);
	while ((n = wire_read(w, bytes, piece)) > 0)
		buf_put(got, bytes, (size_t)n);
	ATF_REQUIRE(n == -1 && errno == EAGAIN && !w->ended);
	return got->len - before;
}

CASE(one_record)
{
	static const size_t pieces[] = { 1, 5, 64, 8192 };

	for (size_t p = 0; p < nitems(pieces); p++) {
		struct wire w;
		struct buf sent = fill(&w), got = { 0 };

		for (int i = 0; i < RECORDS; i++) {
			ATF_REQUIRE_EQ(turn(&w, false, pieces[p], &got),
			    WIRE_HEAD + BODY_LEN(i));
			ATF_REQUIRE(!wire_midway(&w));
			ATF_REQUIRE_EQ(wire_buffered(&w), i < RECORDS - 1);
		}
		ATF_REQUIRE(memcmp(sent.data, got.data, sent.len) == 0);
	}
}

CASE(whole_flight)
{
	struct wire w;
	struct buf sent = fill(&w), got = { 0 };

	ATF_REQUIRE_EQ(turn(&w, true, 64, &got), sent.len);
	ATF_REQUIRE(!wire_buffered(&w) && w.records == RECORDS);
}

/* Its header is split between two records. */
CASE(long_hello)
{
	uint8_t records[] = { 22, 3, 1, 0, 2, 1, 0, 22, 3, 1, 0, 2, 64, 0 },
		to[64];

	for (uint8_t excess = 0; excess <= 1; excess++) {
		struct wire w = { 0 };
		int pair[2];

		records[sizeof(records) - 1] = excess;
		ATF_REQUIRE(socketpair(AF_UNIX, SOCK_STREAM, 0, pair) == 0);
		ATF_REQUIRE(write(pair[1], records, sizeof(records)) ==
		    sizeof(records));
		w.fd = pair[0];
		wire_begin_event(&w, true);
		ATF_REQUIRE_EQ(wire_read(&w, to, sizeof(to)), 7);
		ATF_REQUIRE_EQ(wire_read(&w, to, sizeof(to)), excess ? -1 : 7);
		ATF_REQUIRE_EQ(w.ended, excess);
	}
}

ATF_TP_ADD_TCS(tp)
{
	ATF_TP_ADD_TC(tp, long_hello);
	ATF_TP_ADD_TC(tp, one_record);
	ATF_TP_ADD_TC(tp, whole_flight);
	return atf_no_error();
}
