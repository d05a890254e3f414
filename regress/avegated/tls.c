/* Scenarios: TLS between hosts and the gateway. */
#include <sys/socket.h>

#include "common/util/file.h"
#include "regress/avegated/scenario.h"

#define ASCR CONNECT_WANTS_TLS

static struct credential *
configured(const char *host, const char *subsystem, const char *path)
{
	struct credential *c = calloc(1, sizeof(*c));

	CHECK(c != NULL);
	kit_configured(c, host, subsystem, path, 1, DIALECT_RFC8446);
	return c;
}

static int
dial(void)
{
	char port[8];

	snprintf(port, sizeof(port), "%u", gate_ports[0]);
	return kit_dial(port);
}

/* Always with one alert, which tells a stranger nothing. */
static void
expect_no_handshake(struct credential *c, const char *host, const char *cause)
{
	struct endpoint e = { .fd = dial() };

	CHECK(!ep_start_tls(&e, c) && c->alert == SSL_AD_HANDSHAKE_FAILURE);
	ep_close(&e);
	gate_sh("why_is %s %s", host, cause);
}

/* Starts a controller with one I/O queue, and checks that both carry I/O. */
static void
start_pair(struct test_queue *pair, struct credential *c, uint16_t id)
{
	pair[0].tls = c;
	tq_start_admin(&pair[0], id);
	tq_connect_io(&pair[1], &pair[0], 1);
	tq_check_io(&pair[0]);
	tq_check_io(&pair[1]);
}

static void
open_plain(struct test_queue *d, uint32_t authreq)
{
	tq_open(d);
	tq_send_connect(d);
	tq_answer_connect(d, 9, 0);
	CHECK(ep_result(&d->host, d->connect_id, NULL).result == (9 | authreq));
}

/* The plain controller is good for nothing else, before or after. */
static struct credential *
concatenate(uint32_t authreq, uint8_t hash, enum dialect dialect)
{
	struct test_queue d = { .prover = { .concatenation = CONCAT_NEW,
				    .hash = hash,
				    .group = 1 } };
	struct credential *c = calloc(1, sizeof(*c));

	CHECK(c != NULL);
	open_plain(&d, authreq);
	tq_check_blocked(&d, NVME_AUTH_REQUIRED | DNR);
	host_prove(&d.host, &d.prover);
	ep_put_command(&d.host,
	    ep_sqe(&d.host, OP_FABRICS, FABRICS_PROPERTY_GET), NULL, 0);
	tq_status(&d, d.host.next_id, NVME_AUTH_REQUIRED | DNR);
	tq_hang_up(&d);
	prover_credential(&d.prover, dialect, c);
	return c;
}

static void
expect_mismatch(struct test_queue *d, uint8_t concatenation,
    enum auth_failure why)
{
	struct buf b = { 0 };

	d->prover.concatenation = concatenation;
	prover_negotiate(&d->prover, &b);
	host_send(&d->host, &b);
	tq_expect_failure1(d, why);
	tq_expect_close(d);
}

static void
configured_keys(void)
{
	static const char *const files[] = { "tls.key", "long.key", "raw.key" };
	struct test_queue spdk = { 0 };
	struct credential c = { .len = 0 };

	for (int i = 0; i < 12; i++) {
		struct test_queue pair[2] = { { .digests = i % 4 },
			{ .digests = i % 4 } };

		gate_sh("ave tls set " HOST " psk %s", files[i / 4]);
		kit_configured(&c, HOST, ARRAY, files[i / 4], i % 2, i / 2 % 2);
		start_pair(pair, &c, 1);
		CHECK(!SSL_SESSION_has_ticket(SSL_get0_session(pair[0]
								   .host.ssl)));
		gate_sh("is 'length == 2 and all(.tls == \"configured\" and "
			".hkdf == \"%s\")' connections",
		    i / 2 % 2 ? "libnvme-1.15" : "rfc8446");
		tq_hang_up(&pair[1]);
		tq_hang_up(&pair[0]);
	}
	/* SPDK goes on to authenticate both ways. */
	spdk.tls = &c;
	tq_start_admin(&spdk, 2);
	kit_key("array.key", &spdk.prover.controller_secret);
	host_prove(&spdk.host, &spdk.prover);
	CHECK(SSL_key_update(spdk.host.ssl, SSL_KEY_UPDATE_NOT_REQUESTED));
	tq_check_io(&spdk);
	gate_sh("has_metric queues tls configured 1");
	gate_sh("is '.[0].tls == \"configured\"' why " HOST);
}

static void
foreign_keys(void)
{
	struct test_queue as_other = { .connect.host = OTHER },
			  elsewhere = { .connect.subsystem = FAMILY "1" },
			  discovery = { .connect.subsystem = NQN_DISCOVERY },
			  by_peer[2] = { 0 };

	gate_sh("ave delegation add prefix " FAMILY);
	gate_sh("with subsystem prefix " FAMILY " psk family.psk");
	expect_no_handshake(configured(OTHER, ARRAY, "tls.key"), OTHER,
	    "no_tls_key");
	gate_sh("ave tls set " OTHER " psk long.key");
	expect_no_handshake(configured(OTHER, ARRAY, "tls.key"), OTHER,
	    "wrong_tls_key");
	expect_no_handshake(configured(HOST "2", ARRAY, "tls.key"), HOST "2",
	    "unknown");
	expect_no_handshake(configured(HOST, OTHER, "tls.key"), HOST,
	    "unknown_subsystem");
	expect_no_handshake(configured(HOST, NQN_DISCOVERY, "tls.key"), HOST,
	    "tls");
	gate_sh("logged discovery is plain");

	as_other.tls = elsewhere.tls = discovery.tls =
	    configured(HOST, ARRAY, "tls.key");
	tq_expect_refusal(&as_other, NVME_CONNECT_HOST | DNR);
	tq_expect_refusal(&elsewhere, NVME_CONNECT_HOST | DNR);
	tq_expect_refusal(&discovery, NVME_CONNECT_HOST | DNR);

	gate_sh("ave tls set " HOST " peer " ARRAY " psk raw.key");
	start_pair(by_peer, configured(HOST, ARRAY, "raw.key"), 1);
	expect_no_handshake(configured(HOST, ARRAY, "tls.key"), HOST,
	    "wrong_tls_key");
	expect_no_handshake(configured(HOST, FAMILY "1", "raw.key"), HOST,
	    "wrong_tls_key");
	gate_sh("ave delegation remove " ARRAY);
	expect_no_handshake(configured(HOST, ARRAY, "raw.key"), HOST,
	    "undelegated");
}

static void
concatenation(void)
{
	struct test_queue pair[2] = { 0 }, old[2] = { 0 }, replaced[2] = { 0 },
			  plain[3] = { 0 };
	struct credential *first =
			      concatenate(ATR, HASH_SHA256, DIALECT_RFC8446),
			  second = { .len = 0 };

	gate_sh("ave delegation remove " ARRAY);
	start_pair(pair, first, 1);
	start_pair(old, concatenate(ATR, HASH_SHA384, DIALECT_LINUX), 2);
	gate_sh("is 'map(.hkdf) | unique == [\"linux-6.15\", \"rfc8446\"]' "
		"connections");

	pair[0].prover.concatenation = CONCAT_REPLACE;
	pair[0].prover.group = 2;
	host_prove(&pair[0].host, &pair[0].prover);
	prover_credential(&pair[0].prover, DIALECT_RFC8446, &second);
	tq_check_io(&pair[1]);
	start_pair(replaced, &second, 3);
	second.psk[0] ^= 1;
	second.session = NULL;
	expect_no_handshake(&second, HOST, "tls");

	expect_mismatch(&pair[1], CONCAT_REPLACE, AUTH_CONCATENATION);
	expect_mismatch(&pair[0], CONCAT_NEW, AUTH_CONCATENATION);
	open_plain(&plain[0], ATR);
	expect_mismatch(&plain[0], CONCAT_REPLACE, AUTH_CONCATENATION);
	open_plain(&plain[1], ATR);
	expect_mismatch(&plain[1], CONCAT_NEW, AUTH_GROUP_UNUSABLE);
	plain[2].prover.hash = HASH_SHA512;
	open_plain(&plain[2], ATR);
	expect_mismatch(&plain[2], CONCAT_NEW, AUTH_HASH_UNUSABLE);
}

static void
kinds(void)
{
	struct credential *keys[] = { NULL, configured(HOST, ARRAY, "tls.key"),
		concatenate(ATR, HASH_SHA256, DIALECT_RFC8446) };

	for (size_t i = 0; i < nitems(keys); i++) {
		struct test_queue admin = { .tls = keys[i] };

		tq_start_admin(&admin, (uint16_t)(i + 1));
		for (size_t j = 1; j < nitems(keys); j++) {
			struct test_queue io = { .connect = admin.connect,
				.tls = keys[(i + j) % nitems(keys)] };

			io.connect.queue = 1;
			tq_expect_refusal(&io, NVME_CONNECT_PARAMETER);
		}
	}
}

static void
required(void)
{
	struct test_queue before = { 0 }, kept[2] = { 0 }, plain = { 0 },
			  io = { .connect = { .queue = 1, .controller = 1 } },
			  passed = { .connect.host = OTHER },
			  passed_tls = passed, made[2] = { 0 },
			  discovery = { .connect.subsystem = NQN_DISCOVERY };

	tq_start_admin(&before, 1);
	start_pair(kept, configured(HOST, ARRAY, "tls.key"), 2);
	gate_sh("with pass host " OTHER);
	gate_sh("with_tls required");
	tq_expect_close(&before);
	tq_check_io(&kept[1]);

	open_plain(&plain, ASCR);
	tq_check_blocked(&plain, NVME_AUTH_REQUIRED | DNR);
	expect_mismatch(&plain, CONCAT_NONE, AUTH_CONCATENATION);
	tq_expect_refusal(&io, NVME_AUTH_REQUIRED | DNR);
	open_plain(&passed, ASCR);
	tq_check_blocked(&passed, NVME_AUTH_REQUIRED | DNR);
	tq_hang_up(&passed);
	gate_sh("why_is " OTHER " tls");

	gate_sh("ave tls set " OTHER " psk long.key");
	passed_tls.tls = configured(OTHER, ARRAY, "long.key");
	tq_start_admin(&passed_tls, 3);
	tq_check_io(&passed_tls);
	gate_sh("is 'all(.passed | not)' connections");
	start_pair(made, concatenate(ASCR, HASH_SHA256, DIALECT_RFC8446), 4);
	open_plain(&discovery, 0);

	gate_sh("with_tls");
	tq_expect_close(&kept[0]);
	open_plain(&before, ATR);
	expect_mismatch(&before, CONCAT_NEW, AUTH_CONCATENATION);
}

static void
revocation(void)
{
	struct credential *key = configured(HOST, ARRAY, "tls.key"), *made,
			  *idle;
	struct test_queue by_key[2] = { 0 }, by_secret[2] = { 0 }, late = { 0 },
			  again[2] = { 0 }, last[2] = { 0 };

	gate_sh("with recheck 3000d");
	start_pair(by_key, key, 1);
	start_pair(by_secret,
	    made = concatenate(ATR, HASH_SHA256, DIALECT_RFC8446), 2);
	idle = concatenate(ATR, HASH_SHA256, DIALECT_RFC8446);
	gate_sh("ave tls set " HOST " psk long.key grace 1h");
	tq_check_io(&by_key[1]);
	gate_sh("ave tls retire " HOST);
	tq_expect_close(&by_key[1]);
	tq_expect_close(&by_key[0]);
	gate_sh("why_is " HOST " wrong_tls_key");
	tq_check_io(&by_secret[1]);

	/* A new transaction does not move a session to the new secret. */
	gate_sh("rotate " HOST " new.key grace 1h");
	kit_key("new.key", &by_secret[0].prover.secret);
	host_prove(&by_secret[0].host, &by_secret[0].prover);
	gate_sh("ave secret retire " HOST);
	tq_expect_close(&by_secret[1]);
	tq_expect_close(&by_secret[0]);
	expect_no_handshake(made, HOST, "lost_key");
	late.tls = idle;
	tq_expect_refusal(&late, NVME_CONNECT_HOST | DNR);
	expect_no_handshake(idle, HOST, "lost_key");

	kit_run("cp new.key host.key");
	start_pair(again, made = concatenate(ATR, HASH_SHA256, DIALECT_RFC8446),
	    3);
	gate_sh("gate disconnect " HOST);
	tq_expect_close(&again[1]);
	expect_no_handshake(made, HOST, "lost_key");

	start_pair(last, key = configured(HOST, ARRAY, "long.key"), 4);
	gate_sh("ave entity disable " HOST);
	tq_expect_close(&last[1]);
	expect_no_handshake(key, HOST, "disabled");
}

/* Without "recheck", so that only the check at Connect can refuse. */
static void
late_connects(void)
{
	struct credential *old = concatenate(ATR, HASH_SHA256, DIALECT_RFC8446);
	struct test_queue live[2] = { 0 }, thief = { .tls = old },
			  late = { .tls = configured(HOST, ARRAY, "tls.key") };

	gate_sh("rotate " HOST " new.key");
	kit_run("cp new.key host.key");
	start_pair(live, concatenate(ATR, HASH_SHA256, DIALECT_RFC8446), 3);
	thief.connect = live[0].connect;
	thief.connect.queue = 2;
	tq_expect_refusal(&thief, NVME_CONNECT_HOST | DNR);

	tq_open(&late);
	gate_sh("ave entity disable " HOST);
	tq_send_connect(&late);
	tq_status(&late, late.connect_id, NVME_CONNECT_HOST | DNR);
}

static void
kept_keys(void)
{
	struct credential *key = concatenate(ATR, HASH_SHA256, DIALECT_RFC8446);
	struct test_queue pairs[4][2] = { 0 }, busy = { .tls = key };

	gate_sh("with verdict timeout 1s");
	start_pair(pairs[0], key, 1);
	gate_sh("stop_authenticator");
	tq_check_io(&pairs[0][1]);
	gate_sh("start_authenticator");
	gate_sh("await is 'length == 2 and all(.tls == \"generated\")' "
		"connections");
	start_pair(pairs[1], key, 2);

	gate_sh("signal KILL relay");
	ep_expect_eof(&pairs[1][0].target);
	start_pair(pairs[2], key, 3);
	gate_sh("stop_authenticator");
	gate_sh("start_authenticator");
	gate_sh("await has_metric generated_keys 1");

	gate_sh("stop_aved");
	tq_expect_refusal(&busy, NVME_CONNECT_BUSY);
	expect_no_handshake(configured(HOST, ARRAY, "tls.key"), HOST, "no_ave");
	gate_sh("start_aved");
	start_pair(pairs[3], key, 4);

	for (int i = 0; i < 70; i++)
		free(concatenate(ATR, HASH_SHA256, DIALECT_RFC8446));
	gate_sh("has_metric generated_keys 64");
}

/* Linux would take a minute to notice a close, so its commands must fail. */
static void
concatenation_outage(void)
{
	struct test_queue d = { .prover = {
				    .concatenation = CONCAT_NEW, .group = 1 } };

	gate_sh("with verdict timeout 1s");
	open_plain(&d, ATR);
	gate_sh("signal STOP verifier");
	CHECK(tq_reply(&d).status == NVME_INTERNAL_ERROR);
	tq_status(&d, ep_put_auth_receive(&d.host), NVME_INTERNAL_ERROR);
	gate_sh("signal CONT verifier");
	gate_sh("has_metric generated_keys 0");
}

static void
tls_target_secret(void)
{
	struct test_queue admin = { .tls = configured(HOST, ARRAY, "tls.key") };

	gate_sh("with_secret %u target.key", target_ports[0]);
	tq_open(&admin);
	tq_send_connect(&admin);
	tq_answer_connect(&admin, 5 | ATR, 0);
	CHECK(tq_challenge(&admin, "target.key", HASH_SHA256, 0) &&
	    ep_is_quiet(&admin.host));
	tq_target_send(&admin, (struct auth_message){ .id = AUTH_SUCCESS1 });
	CHECK(ep_result(&admin.host, admin.connect_id, NULL).result == 5);
	CHECK(tq_check_io(&admin).head == 2);
}

/* The last record of a write is spoiled or cut. The target gets no whole PDU.
 */
static void
bad_records(void)
{
	static const uint8_t data[40 << 10] = { 0xff };
	struct test_queue admin = { .tls = configured(HOST, ARRAY, "tls.key") };

	tq_start_admin(&admin, 1);
	for (uint16_t way = 1; way <= 3; way++) {
		struct test_queue d = { 0 };
		struct endpoint *h = &d.host;

		tq_connect_io(&d, &admin, way);
		for (int i = 0; way == 3 && i < 100; i++)
			CHECK(SSL_key_update(h->ssl,
				  SSL_KEY_UPDATE_NOT_REQUESTED) &&
			    SSL_do_handshake(h->ssl) == 1);
		ep_put_command(h, ep_sqe(h, OP_WRITE, 0), data,
		    way == 3 ? 512 : sizeof(data));
		ep_seal(h);
		h->sealed.data[h->sealed.len - 20] ^= way == 1;
		h->sealed.len -= way == 2;
		ep_flush(h);
		if (way == 2)
			shutdown(h->fd, SHUT_WR);
		while (ep_fill(&d.target))
			continue;
		CHECK(ep_next(&d.target) == NULL);
	}
	gate_sh("logged it sent a bad TLS record");
	tq_check_io(&admin);
}

static void
hello_of(struct credential *c, struct buf *hello)
{
	static SSL_CTX *ctx;
	char *bytes;
	SSL *ssl;
	long len;

	if (ctx == NULL)
		CHECK((ctx = SSL_CTX_new(TLS_client_method())) != NULL);
	CHECK(SSL_do_handshake(ssl = kit_client(ctx, c, -1)) == -1);
	len = BIO_get_mem_data(SSL_get_wbio(ssl), &bytes);
	buf_reset(hello);
	buf_put(hello, bytes, (size_t)len);
	SSL_free(ssl);
}

/* Returns the type of the first record that answers the ClientHello. */
static uint8_t
answer_to(const struct buf *hello)
{
	int fd = dial();
	uint8_t type;

	CHECK(file_write(fd, hello->data, hello->len) == 0 &&
	    kit_read(NULL, fd, &type, 1));
	close(fd);
	return type;
}

static void
hello_floods(void)
{
	struct credential *key = configured(HOST, ARRAY, "tls.key"),
			  made_up = { .len = 0 };
	struct test_queue live[2] = { 0 }, during[2] = { 0 };
	struct buf hello = { 0 };
	char name[NQN_SIZE];
	int slow, fd = -1;

	gate_sh("ave delegation add prefix " FAMILY);
	gate_sh("with subsystem prefix " FAMILY " psk family.psk");
	start_pair(live, key, 1);
	hello_of(key, &hello);
	CHECK(file_write(slow = dial(), hello.data, hello.len - 1) == 0);
	CHECK(answer_to(&hello) == SSL3_RT_HANDSHAKE);
	for (int i = 0; i < 200; i++)
		CHECK(answer_to(&hello) == SSL3_RT_ALERT);
	gate_sh("has_metric tls_handshakes_total result accepted 3");

	/* Each names another volume, for which a link would be needed. */
	for (int i = 0; i < 1500; i++) {
		snprintf(name, sizeof(name), FAMILY "%d", i);
		kit_configured(&made_up, HOST, name, "long.key", 1,
		    DIALECT_RFC8446);
		hello_of(&made_up, &hello);
		CHECK(file_write(fd = dial(), hello.data, hello.len) == 0);
	}
	tq_check_io(&live[1]);
	start_pair(during, key, 2);
	/* All are gone at their deadline, by when few have had a link. */
	while (kit_read(NULL, fd, name, 1) || kit_read(NULL, slow, name, 1))
		continue;
	gate_sh("handshakes_below 400");
	gate_sh("await is '.links == 1'");
	tq_check_io(&live[1]);
}

static void
abandoned_hello(void)
{
	struct buf hello = { 0 };
	uint8_t byte;
	int fd;

	gate_sh("ave delegation add prefix " FAMILY);
	gate_sh("with subsystem prefix " FAMILY " psk family.psk");
	hello_of(configured(HOST, FAMILY "1", "long.key"), &hello);
	gate_sh("signal STOP verifier");
	CHECK(file_write(fd = dial(), hello.data, hello.len) == 0);
	gate_sh("await is '.links == 2'");
	gate_sh("signal KILL relay");
	CHECK(!kit_read(NULL, fd, &byte, 1));
	gate_sh("signal CONT verifier");
	gate_sh("await is '.links == 1'");
}

static void
tls_memory(void)
{
	struct test_queue pair[2] = { 0 };
	struct credential *c = configured(HOST, ARRAY, "tls.key");
	uint8_t retained[KEY_MAX];
	struct key key;

	start_pair(pair, c, 1);
	kit_key("tls.key", &key);
	CHECK(freopen("needles", "w", stdout) != NULL);
	kit_print_hex(key.bytes, key.len);
	CHECK(hostpsk_retained(&key, DIALECT_RFC8446, HOST, retained) == 0);
	kit_print_hex(retained, key.len);
	CHECK(fflush(stdout) == 0);
	gate_sh("holds_none needles");
}

const struct scenario tls_scenarios[] = { { "configured_keys",
					      configured_keys },
	{ "foreign_keys", foreign_keys }, { "concatenation", concatenation },
	{ "kinds", kinds }, { "required", required },
	{ "revocation", revocation }, { "late_connects", late_connects },
	{ "kept_keys", kept_keys },
	{ "concatenation_outage", concatenation_outage },
	{ "tls_target_secret", tls_target_secret },
	{ "bad_records", bad_records }, { "hello_floods", hello_floods },
	{ "abandoned_hello", abandoned_hello }, { "tls_memory", tls_memory },
	{ NULL, NULL } };
