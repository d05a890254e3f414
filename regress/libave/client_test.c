/* libave, against servers that misbehave in ways that aved does not. */
#include <atf-c.h>
#include <errno.h>
#include <poll.h>

#include <openssl/x509.h>

#include "libave/ave.h"
#include "libave/failover.h"
#include "regress/tools/kit.h"

#define AVE "nqn.2026-01.org.example:ave"
#define SELF "nqn.2026-01.org.example:array"
#define CONNECTIONS_MAX 100

/* What a mock does with its nth connection. */
typedef void script(SSL *, int n);

static const uint8_t zeros[AVE_HASH_MAX];
static const struct ave_request request = { "nqn.host", zeros, zeros, 1, 0, 0,
	AVE_SHA256, AVE_ROLE_HOST };
static struct credential credential;
static struct key psk;
static size_t spoiled_at;
static uint8_t spoiled_to;
static bool with_certificate;
static uint16_t last_port; /* of the newest mock */
static int delay;	   /* before a mock's handshake, in milliseconds */

static void
use_certificate(SSL_CTX *ctx)
{
	EVP_PKEY *key = EVP_EC_gen("P-256");
	X509 *cert = X509_new();

	CHECK(X509_gmtime_adj(X509_getm_notBefore(cert), 0) &&
	    X509_gmtime_adj(X509_getm_notAfter(cert), 3600) &&
	    X509_set_pubkey(cert, key) && X509_sign(cert, key, EVP_sha256()) &&
	    SSL_CTX_use_certificate(ctx, cert) &&
	    SSL_CTX_use_PrivateKey(ctx, key));
	SSL_CTX_set_psk_find_session_callback(ctx, NULL);
}

/* Kyua ends the mock with the test. */
static void
add_mock(struct ave *a, script *play)
{
	uint16_t port;
	int listener = kit_listen(&port), fd;
	SSL_CTX *ctx;
	SSL *ssl;

	ATF_REQUIRE(ave_add_server(a, AVE, "127.0.0.1", port) == AVE_OK);
	last_port = port;
	if (fork() != 0) {
		close(listener);
		return;
	}
	ctx = kit_server(&credential);
	if (with_certificate)
		use_certificate(ctx);
	for (int n = 0;
	     n < CONNECTIONS_MAX && (fd = accept(listener, NULL, NULL)) != -1;
	     n++) {
		poll(NULL, 0, delay);
		if ((ssl = SSL_new(ctx)) != NULL && SSL_set_fd(ssl, fd) &&
		    SSL_accept(ssl) == 1)
			play(ssl, n);
		close(fd);
	}
	_exit(0);
}

static struct ave *
client(script *play)
{
	char text[AVE_KEY_TEXT_SIZE];
	struct ave *a = ave_new();

	key_generate(&psk, KEY_PSK);
	key_format(&psk, text);
	kit_derive(&credential, SELF, AVE, &psk, 1);
	ATF_REQUIRE(a != NULL && ave_set_entity(a, SELF, text) == AVE_OK);
	ATF_REQUIRE(ave_set_timeout(a, 60000) == AVE_OK);
	add_mock(a, play);
	return a;
}

/* Reads a request, and makes its result: a refusal if its sequence is even. */
static bool
take(SSL *ssl, uint8_t *result)
{
	uint8_t pdu[PDU_REQUEST_MIN + 64 + 8];
	struct request r;

	if (!kit_read(ssl, -1, pdu, sizeof(pdu)) ||
	    request_decode(pdu, sizeof(pdu), &r) <= 0)
		return false;
	result_encode(&(struct result){ r.id,
			  r.sequence % 2 ? AUTHRES_SUCCESS : AUTHRES_FAILURE,
			  r.sequence % 2 ? REASON_NONE :
					   REASON_AUTHENTICATION },
	    result);
	return true;
}

static void
honest(SSL *ssl, int n)
{
	uint8_t result[PDU_RESULT_LEN];

	while (take(ssl, result))
		for (size_t i = 0; i < sizeof(result); i++)
			SSL_write(ssl, result + i, 1);
}

static void
note(void *arg, int status, int reason)
{
	ATF_REQUIRE(*(int *)arg == 1);
	*(int *)arg = status;
}

static void
turn(struct ave *a, int limit)
{
	struct pollfd p = { ave_fd(a), (short)ave_events(a), 0 };
	int timeout = ave_timeout(a);

	ATF_REQUIRE(poll(&p, 1,
			timeout == -1 ? limit : MINIMUM(timeout, limit)) != -1);
	ave_process(a, p.revents);
}

static void
spoiler(SSL *ssl, int n)
{
	uint8_t result[PDU_RESULT_LEN];

	while (take(ssl, result)) {
		if (n == 0)
			result[spoiled_at] = spoiled_to;
		SSL_write(ssl, result, sizeof(result));
	}
}

static void
mute(SSL *ssl, int n)
{
	uint8_t result[PDU_RESULT_LEN];

	while (take(ssl, result))
		continue;
}

CASE(bad_results_are_errors)
{
	/* Type, HLEN, PLEN, ID, AuthRes, and a reason beside success. */
	static const uint8_t edits[][2] = { { 0, 0xae }, { 2, 9 }, { 4, 21 },
		{ 8, 99 }, { 16, 0 }, { 16, 3 }, { 17, 1 } };

	for (size_t i = 0; i < nitems(edits); i++) {
		spoiled_at = edits[i][0];
		spoiled_to = edits[i][1];
		struct ave *a = client(spoiler);

		ATF_CHECK_MSG(ave_verify(a, &request, NULL) == AVE_ERR_PROTOCOL,
		    "edit %zu", i);
		ATF_CHECK(ave_verify(a, &request, NULL) == AVE_OK);
		ave_free(a);
	}
}

CASE(silence_is_an_error)
{
	struct ave *a = client(mute);

	ATF_REQUIRE(ave_set_timeout(a, 300) == AVE_OK);
	ATF_CHECK(ave_verify(a, &request, NULL) == AVE_ERR_TIMEOUT);
}

CASE(a_certificate_is_no_psk)
{
	with_certificate = true;
	struct ave *a = client(honest);

	ATF_CHECK(ave_verify(a, &request, NULL) == AVE_ERR_UNTRUSTED);
	ATF_CHECK(strstr(ave_error(a), "certificate in place of the PSK") !=
	    NULL);
}

CASE(a_silent_server_is_passed_over)
{
	for (int i = 0; i < 4; i++) {
		struct ave *a = client(mute);

		add_mock(a, honest);
		ATF_REQUIRE(ave_set_timeout(a, 6000) == AVE_OK);
		ATF_CHECK(ave_verify(a, &request, NULL) == AVE_OK);
		ave_free(a);
	}
}

/* The first wait is libave's own choice, so no clock enters into this. */
CASE(a_hung_server_is_left_soon)
{
	struct ave *a = client(mute);
	int outcome = 1;

	ATF_REQUIRE(ave_set_timeout(a, 10000) == AVE_OK &&
	    ave_connect(a) == AVE_OK);
	add_mock(a, honest);
	ATF_REQUIRE(ave_submit(a, &request, note, &outcome) == AVE_OK);
	ave_process(a, 0);
	ATF_CHECK(ave_timeout(a) <= 300);
	while (outcome == 1)
		turn(a, 1000);
	ATF_CHECK(outcome == AVE_OK);
}

static void
sluggish(SSL *ssl, int n)
{
	uint8_t result[PDU_RESULT_LEN];

	while (take(ssl, result) && poll(NULL, 0, 700) == 0)
		SSL_write(ssl, result, sizeof(result));
}

CASE(servers_that_are_all_slow_still_answer)
{
	struct ave *a = client(sluggish);

	add_mock(a, sluggish);
	for (int i = 0; i < 3; i++)
		ATF_CHECK(ave_verify(a, &request, NULL) == AVE_OK);
}

/* Answers each request 400 ms after it came, as a distant server does. */
static void
distant(SSL *ssl, int n)
{
	struct pollfd p = { SSL_get_fd(ssl), POLLIN, 0 };
	uint8_t results[16][PDU_RESULT_LEN];
	int64_t due[16], left;

	for (size_t in = 0, out = 0;;) {
		left = in == out ? 60 * SECOND : due[out % 16] - clock_now();
		if (left <= 0)
			SSL_write(ssl, results[out++ % 16], PDU_RESULT_LEN);
		else if (SSL_pending(ssl) > 0 ||
		    poll(&p, 1, (int)(left / MILLISECOND) + 1) == 1) {
			if (!take(ssl, results[in % 16]))
				return;
			due[in++ % 16] = clock_now() + 400 * MILLISECOND;
		}
	}
}

CASE(a_distant_server_among_closed_ports_answers)
{
	uint16_t port;

	delay = 400;
	struct ave *a = client(distant);

	for (int i = 0; i < 3; i++) {
		close(kit_listen(&port));
		ATF_REQUIRE(ave_add_server(a, AVE, "127.0.0.1", port) ==
		    AVE_OK);
	}
	ATF_REQUIRE(ave_set_timeout(a, 10000) == AVE_OK);
	ATF_CHECK(ave_verify(a, &request, NULL) == AVE_OK);
}

/* Sends four requests 20 ms apart. False if that cost a connection. */
static bool
burst(struct ave *a)
{
	int outcomes[4];
	bool kept = true;

	for (size_t i = 0; i < nitems(outcomes); i++) {
		outcomes[i] = 1;
		ATF_REQUIRE(ave_submit(a, &request, note, &outcomes[i]) ==
		    AVE_OK);
		turn(a, 0);
		poll(NULL, 0, 20);
	}
	for (size_t i = 0; i < nitems(outcomes); i++) {
		for (; outcomes[i] == 1; turn(a, 1000))
			kept = kept && ave_connected(a);
		ATF_CHECK(outcomes[i] == AVE_OK);
	}
	return kept;
}

CASE(bursts_keep_a_distant_connection)
{
	delay = 400;
	struct ave *a = client(distant);

	add_mock(a, distant);
	burst(a);
	for (int i = 0; i < 3; i++)
		ATF_CHECK(burst(a));
}

static int64_t
span(const struct failover *p, size_t servers)
{
	return failover_timeout(p, servers, 10 * SECOND) / MILLISECOND;
}

CASE(timeout_doubles_with_each_round_that_has_a_silence)
{
	struct failover p = { 0 };

	for (int64_t each = 100; each <= 3200; each *= 2) {
		ATF_CHECK_EQ(each, span(&p, 4));
		failover_failed(&p, 4, true);
		for (int i = 0; i < 3; i++)
			failover_failed(&p, 4, false);
		ATF_CHECK(span(&p, 4) >= 1000);
		failover_connected(&p, 0, true);
	}
	ATF_CHECK_EQ(3333, span(&p, 4));
}

CASE(an_outage_leaves_no_long_timeout_behind)
{
	/* It ends in a handshake, in a request, or with nothing to ask. */
	static const int64_t ends[][2] = { { SECOND, 1 }, { 1, SECOND },
		{ SECOND, 0 } };

	for (size_t i = 0; i < nitems(ends); i++) {
		struct failover p = { 0 };

		for (int n = 0; n < 9; n++)
			failover_failed(&p, 3, true);
		failover_connected(&p, ends[i][0], ends[i][1] > 0);
		if (ends[i][1] > 0)
			failover_answered(&p, ends[i][1]);
		/* Two of the three hang next. */
		ATF_CHECK_EQ(150, span(&p, 3));
		failover_failed(&p, 3, true);
		ATF_CHECK_EQ(150, span(&p, 3));
	}
}

static void
waking(SSL *ssl, int n)
{
	(n < 1 ? mute : honest)(ssl, n);
}

CASE(one_prompt_result_restores_the_short_timeout)
{
	struct ave *a = client(waking);
	int outcome = 1;

	add_mock(a, waking);
	ATF_REQUIRE(ave_verify(a, &request, NULL) == AVE_OK);
	ATF_REQUIRE(ave_submit(a, &request, note, &outcome) == AVE_OK);
	ave_process(a, 0);
	ATF_CHECK(ave_timeout(a) <= 300);
}

static void
closing_once(SSL *ssl, int n)
{
	if (n > 0)
		honest(ssl, n);
}

CASE(an_idle_close_earns_a_hung_server_no_time)
{
	struct ave *a = client(closing_once);
	int outcome = 1;

	ATF_REQUIRE(ave_connect(a) == AVE_OK);
	delay = 600000;
	add_mock(a, honest);
	while (ave_connected(a))
		turn(a, 1000);
	ATF_REQUIRE(ave_submit(a, &request, note, &outcome) == AVE_OK);
	while (ave_fd(a) == -1)
		turn(a, 1000);
	ATF_CHECK(ave_timeout(a) <= 300);
	while (outcome == 1)
		turn(a, 1000);
	ATF_CHECK(outcome == AVE_OK);
}

CASE(requests_leave_a_removed_server)
{
	struct ave *a = client(mute);
	uint16_t first = last_port;
	int outcome = 1;

	ATF_REQUIRE(ave_connect(a) == AVE_OK);
	ATF_REQUIRE(ave_submit(a, &request, note, &outcome) == AVE_OK);
	ave_process(a, 0);
	ATF_CHECK(ave_remove_server(a, SELF, "127.0.0.1", first) ==
	    AVE_ERR_ARGUMENT);
	ATF_CHECK(ave_remove_server(a, AVE, "127.0.0.1", first) == AVE_OK);
	ATF_CHECK(ave_remove_server(a, AVE, "127.0.0.1", first) ==
	    AVE_ERR_ARGUMENT);
	ATF_CHECK(!ave_connected(a));
	add_mock(a, honest);
	ATF_CHECK(ave_verify(a, &request, NULL) == AVE_OK && outcome == AVE_OK);

	/* Another server's removal leaves the connection alone. */
	add_mock(a, mute);
	ATF_CHECK(ave_remove_server(a, AVE, "127.0.0.1", last_port) == AVE_OK);
	ave_process(a, 0);
	ATF_CHECK(ave_connected(a));
}

static void
remove_last(void *a, int status, int reason)
{
	ATF_CHECK(ave_remove_server(a, AVE, "127.0.0.1", last_port) == AVE_OK);
}

/* Answers one request. */
static void
curt(SSL *ssl, int n)
{
	uint8_t result[PDU_RESULT_LEN];

	if (take(ssl, result))
		SSL_write(ssl, result, sizeof(result));
	mute(ssl, n);
}

CASE(a_callback_removes_the_last_server)
{
	struct ave *a = client(curt);

	ATF_REQUIRE(ave_start(a) == AVE_OK &&
	    ave_submit(a, &request, remove_last, a) == AVE_OK);
	ATF_CHECK(ave_verify(a, &request, NULL) == AVE_ERR_NETWORK);
	ATF_CHECK_STREQ("the last server was removed", ave_error(a));
	ave_process(a, 0);
	ATF_CHECK(ave_fd(a) == -1 && ave_timeout(a) == -1);
	ATF_CHECK(ave_verify(a, &request, NULL) == AVE_ERR_ARGUMENT);
	add_mock(a, honest);
	ATF_CHECK(ave_verify(a, &request, NULL) == AVE_OK);
	ave_free(a);
}

static void
remove_in_dial(void *a, const struct sockaddr *sa, size_t len)
{
	remove_last(a, 0, 0);
}

CASE(a_server_is_removed_while_it_is_dialled)
{
	struct ave *a = client(honest);

	ave_set_dialer(a, remove_in_dial, a);
	ATF_CHECK(ave_connect(a) == AVE_ERR_ARGUMENT);
	ave_process(a, 0);
	ave_dialed(a, -1, ECONNREFUSED);
	ATF_CHECK(ave_fd(a) == -1 && ave_timeout(a) == -1);
}

static void
refuse_dial(void *arg, const struct sockaddr *sa, size_t len)
{
	ave_dialed(arg, -1, ECONNREFUSED);
}

CASE(attempts_back_off_with_jitter)
{
	struct ave *a = client(honest);
	int outcome = 1, below_most = 0, pause;

	ave_set_dialer(a, refuse_dial, a);
	ATF_REQUIRE(ave_submit(a, &request, note, &outcome) == AVE_OK);
	for (int most = 20; most <= 2560; most *= 2) {
		int64_t begun = clock_now();

		ave_process(a, 0);
		pause = ave_timeout(a);
		ATF_CHECK(pause <= most);
		pause += (int)((clock_now() - begun) / MILLISECOND) + 1;
		ATF_CHECK(pause >= most / 2);
		below_most += ave_timeout(a) < most * 19 / 20;
		while ((pause = ave_timeout(a)) > 0)
			poll(NULL, 0, pause);
	}
	ATF_CHECK(below_most > 0);
	ave_set_dialer(a, NULL, NULL);
	ATF_CHECK(ave_verify(a, &request, NULL) == AVE_OK && outcome == AVE_OK);
}

CASE(a_new_entity_takes_effect_at_once)
{
	char text[AVE_KEY_TEXT_SIZE];
	struct ave *a = client(honest);
	struct key other;
	int earlier = 1;

	key_generate(&other, KEY_PSK);
	key_format(&other, text);
	ATF_REQUIRE(ave_verify(a, &request, NULL) == AVE_OK);
	ATF_REQUIRE(ave_submit(a, &request, note, &earlier) == AVE_OK);
	ATF_REQUIRE(ave_set_entity(a, "nqn.other", text) == AVE_OK);
	ATF_CHECK(!ave_connected(a));
	ATF_CHECK(ave_verify(a, &request, NULL) < AVE_REFUSED);
	ATF_CHECK(earlier == AVE_ERR_CANCELLED);
	key_format(&psk, text);
	ATF_REQUIRE(ave_set_entity(a, SELF, text) == AVE_OK);
	ATF_CHECK(ave_verify(a, &request, NULL) == AVE_OK);
}

static void
refuser(SSL *ssl, int n)
{
	spoiled_at = 16;
	spoiled_to = AUTHRES_FAILURE;
	spoiler(ssl, 0);
}

CASE(the_first_server_is_random)
{
	size_t accepted = 0;

	for (int i = 0; i < 40; i++) {
		struct ave *a = client(honest);

		add_mock(a, refuser);
		accepted += ave_verify(a, &request, NULL) == AVE_OK;
		ave_free(a);
	}
	ATF_CHECK(accepted > 0 && accepted < 40);
}

/* Answers two requests at a time, the later first, and then hangs up. */
static void
fickle(SSL *ssl, int n)
{
	uint8_t results[2][PDU_RESULT_LEN], rest[PDU_RESULT_LEN];

	if (take(ssl, results[1]) && take(ssl, results[0]))
		SSL_write(ssl, results, sizeof(results));
	SSL_shutdown(ssl);
	while (take(ssl, rest))
		continue;
}

CASE(results_match_by_id_and_the_rest_is_resent)
{
	struct ave *a = client(fickle);
	struct ave_request r = request;
	int outcomes[20];

	for (r.sequence = 0; r.sequence < nitems(outcomes); r.sequence++) {
		outcomes[r.sequence] = 1;
		ATF_REQUIRE(ave_submit(a, &r, note, &outcomes[r.sequence]) ==
		    AVE_OK);
	}
	for (size_t i = 0; i < nitems(outcomes); i++) {
		while (outcomes[i] == 1)
			turn(a, 1000);
		ATF_CHECK_EQ(i % 2 ? AVE_OK : AVE_REFUSED, outcomes[i]);
	}
}

/* Answers the first request only with the second, as after an outage. */
static void
tardy(SSL *ssl, int n)
{
	uint8_t results[2][PDU_RESULT_LEN];

	if (n == 0 && take(ssl, results[0]) && take(ssl, results[1]) &&
	    SSL_write(ssl, results[1], PDU_RESULT_LEN) > 0 &&
	    take(ssl, results[1]))
		SSL_write(ssl, results, sizeof(results));
	mute(ssl, n);
}

CASE(a_late_result_does_not_cost_the_connection)
{
	struct ave *a = client(tardy);
	int late = 1;

	ATF_REQUIRE(ave_connect(a) == AVE_OK &&
	    ave_set_timeout(a, 300) == AVE_OK);
	ATF_REQUIRE(ave_submit(a, &request, note, &late) == AVE_OK);
	ATF_REQUIRE(ave_set_timeout(a, 60000) == AVE_OK);
	ATF_CHECK(ave_verify(a, &request, NULL) == AVE_OK);
	while (late == 1)
		turn(a, 1000);
	ATF_CHECK(late == AVE_ERR_TIMEOUT && ave_connected(a));
	ATF_CHECK(ave_verify(a, &request, NULL) == AVE_OK);
}

CASE(cancelling_and_freeing)
{
	struct ave *a = client(honest);
	int cancelled = 1, freed = 1;

	ATF_REQUIRE(ave_submit(a, &request, note, &cancelled) == AVE_OK);
	ave_cancel(a, &cancelled);
	ATF_CHECK(ave_verify(a, &request, NULL) == AVE_OK && cancelled == 1);
	ATF_REQUIRE(ave_submit(a, &request, note, &freed) == AVE_OK);
	ave_free(a);
	ATF_CHECK(freed == AVE_ERR_CANCELLED);
}

static void
leave_at_key_update(int out, int version, int type, const void *p, size_t len,
    SSL *ssl, void *arg)
{
	if (!out && type == SSL3_RT_HANDSHAKE &&
	    *(const uint8_t *)p == SSL3_MT_KEY_UPDATE)
		_exit(0);
}

static void
watcher(SSL *ssl, int n)
{
	SSL_set_msg_callback(ssl, leave_at_key_update);
	mute(ssl, n);
}

CASE(keep_alive_sends_key_updates)
{
	struct ave *a = client(watcher);

	ATF_REQUIRE(ave_set_keepalive(a, 1) == AVE_OK &&
	    ave_connect(a) == AVE_OK);
	for (int i = 0; i < 60 && ave_connected(a); i++)
		turn(a, 1000);
	ATF_CHECK(!ave_connected(a));
}

CASE(bad_arguments)
{
	struct ave *a = ave_new();
	struct ave_request r = request;
	char text[AVE_KEY_TEXT_SIZE];
	uint8_t bytes[AVE_KEY_MAX];
	int kind, hash;
	size_t len;

	ATF_CHECK(ave_verify(a, &r, NULL) == AVE_ERR_ARGUMENT);
	ATF_CHECK(ave_add_server(a, AVE, "localhost", 0) == AVE_ERR_ARGUMENT);
	ATF_CHECK(ave_add_log_page(a, zeros, sizeof(zeros)) ==
	    AVE_ERR_ARGUMENT);
	ATF_CHECK(ave_key_encode(AVE_KEY_PSK, 0, zeros, 64, text) ==
	    AVE_ERR_ARGUMENT);
	ATF_REQUIRE(ave_key_encode(AVE_KEY_SECRET, 0, zeros, 48, text) ==
	    AVE_OK);
	ATF_CHECK(ave_key_decode(text, &kind, &hash, bytes, &len) == AVE_OK &&
	    kind == AVE_KEY_SECRET && hash == 0 && len == 48);
	ATF_CHECK(ave_set_entity(a, SELF, text) == AVE_ERR_ARGUMENT);
	ATF_CHECK_STREQ("unknown status", ave_strstatus(1));
	ATF_CHECK(ave_hash_length(AVE_SHA384) == 48 && ave_hash_length(4) == 0);
	r.hash = 4;
	ATF_CHECK(ave_verify(client(honest), &r, NULL) == AVE_ERR_ARGUMENT);
}

/* Answers only the second request, and hangs up. Next time, answers all. */
static void
out_of_order(SSL *ssl, int n)
{
	uint8_t first[PDU_RESULT_LEN], second[PDU_RESULT_LEN];

	if (n > 0)
		honest(ssl, n);
	else if (take(ssl, first) && take(ssl, second))
		SSL_write(ssl, second, sizeof(second));
}

CASE(extras_fall_back_and_outlast_a_hang_up)
{
	const struct ave_extra extra = { AVE_ASK_RESPONSE, 2, zeros };
	struct ave *a = client(out_of_order);
	int outcomes[2] = { 1, 1 };

	ATF_REQUIRE(ave_offer_delegation(a, NULL, NULL) == AVE_OK);
	for (size_t i = 0; i < nitems(outcomes); i++)
		ATF_REQUIRE(ave_submit_extra(a, &request, &extra, note,
				&outcomes[i]) == AVE_OK);
	while (outcomes[0] == 1)
		turn(a, 1000);
	ATF_CHECK(outcomes[0] == AVE_OK && outcomes[1] == AVE_OK &&
	    !ave_delegated(a));
	ave_free(a);
}

ATF_TP_ADD_TCS(tp)
{
	ATF_TP_ADD_TC(tp, extras_fall_back_and_outlast_a_hang_up);
	ATF_TP_ADD_TC(tp, a_silent_server_is_passed_over);
	ATF_TP_ADD_TC(tp, a_hung_server_is_left_soon);
	ATF_TP_ADD_TC(tp, servers_that_are_all_slow_still_answer);
	ATF_TP_ADD_TC(tp, a_distant_server_among_closed_ports_answers);
	ATF_TP_ADD_TC(tp, bursts_keep_a_distant_connection);
	ATF_TP_ADD_TC(tp, timeout_doubles_with_each_round_that_has_a_silence);
	ATF_TP_ADD_TC(tp, an_outage_leaves_no_long_timeout_behind);
	ATF_TP_ADD_TC(tp, one_prompt_result_restores_the_short_timeout);
	ATF_TP_ADD_TC(tp, an_idle_close_earns_a_hung_server_no_time);
	ATF_TP_ADD_TC(tp, requests_leave_a_removed_server);
	ATF_TP_ADD_TC(tp, a_callback_removes_the_last_server);
	ATF_TP_ADD_TC(tp, a_server_is_removed_while_it_is_dialled);
	ATF_TP_ADD_TC(tp, attempts_back_off_with_jitter);
	ATF_TP_ADD_TC(tp, a_new_entity_takes_effect_at_once);
	ATF_TP_ADD_TC(tp, bad_results_are_errors);
	ATF_TP_ADD_TC(tp, silence_is_an_error);
	ATF_TP_ADD_TC(tp, a_certificate_is_no_psk);
	ATF_TP_ADD_TC(tp, the_first_server_is_random);
	ATF_TP_ADD_TC(tp, results_match_by_id_and_the_rest_is_resent);
	ATF_TP_ADD_TC(tp, a_late_result_does_not_cost_the_connection);
	ATF_TP_ADD_TC(tp, cancelling_and_freeing);
	ATF_TP_ADD_TC(tp, keep_alive_sends_key_updates);
	ATF_TP_ADD_TC(tp, bad_arguments);
	return atf_no_error();
}
