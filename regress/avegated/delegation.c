/* Scenarios: a gateway whose AVE has delegated to it, and "why". */
#include "regress/avegated/scenario.h"

static void
delegate(void)
{
	gate_sh("ave delegation add " ARRAY);
	gate_sh("without secret.array.key");
	gate_sh("with subsystem " ARRAY " psk array.psk");
	gate_sh("await is '.links_delegated == 1'");
}

static void
start_two_way(struct test_queue *d, uint16_t id, const char *own,
    const char *subsystems)
{
	kit_key(own, &d->prover.secret);
	kit_key(subsystems, &d->prover.controller_secret);
	tq_start_admin(d, id);
	tq_check_io(d);
}

static void
no_secrets(void)
{
	struct test_queue one_way = { 0 }, both = { 0 }, io = { 0 },
			  peer = { .connect.host = OTHER },
			  member = { .connect.subsystem = FAMILY "1" },
			  local = { 0 };

	delegate();
	tq_start_admin(&one_way, 1);
	start_two_way(&both, 2, "host.key", "array.key");
	io.prover = both.prover;
	io.prover.hash = HASH_SHA512;
	io.prover.group = 1;
	tq_connect_io(&io, &both, 1);
	tq_auth_io(&io);
	tq_check_io(&io);

	gate_sh("ave secret set " ARRAY " peer " OTHER " secret peer.key");
	start_two_way(&peer, 3, "other.key", "peer.key");

	gate_sh("ave entity add " FAMILY "1 secret other.key");
	gate_sh("ave delegation add prefix " FAMILY);
	gate_sh("with subsystem prefix " FAMILY " psk family.psk");
	start_two_way(&member, 4, "host.key", "other.key");

	/* A secret in the configuration comes first. */
	gate_sh("with subsystem " ARRAY " peer " HOST " secret peer.key");
	start_two_way(&local, 5, "host.key", "peer.key");
}

static void
reject_response(struct test_queue *d)
{
	struct buf b = { 0 };

	CHECK(tq_reply(d).status == 0);
	host_receive(&d->host, &b);
	buf_free(&b);
	auth_encode(&(struct auth_message){ .id = AUTH_FAILURE2,
			.transaction = d->prover.transaction,
			.explanation = AUTH_FAILED },
	    &b);
	host_send(&d->host, &b);
}

static void
mixed_pair(void)
{
	struct test_queue live = { 0 }, old = { 0 }, renewed = { 0 };

	delegate();
	start_two_way(&live, 1, "host.key", "array.key");
	gate_sh("rotate " ARRAY " array2.key grace 1h");
	gate_sh("rotate " HOST " host2.key grace 1h");
	start_two_way(&old, 2, "host.key", "array.key");
	start_two_way(&renewed, 3, "host2.key", "array2.key");

	kit_key("host2.key", &live.prover.secret);
	reject_response(&live);
	tq_check_io(&live);
	gate_sh("why_is " HOST " response_rejected");
	kit_key("array2.key", &live.prover.controller_secret);
	host_prove(&live.host, &live.prover);
	tq_check_io(&live);
}

/* The periodic recheck is years away, so only a Notice can close a queue. */
static void
notice(void)
{
	struct test_queue admin = { 0 }, io = { 0 },
			  other = { .connect.host = OTHER }, late = { 0 },
			  gap = { 0 }, restored = { 0 };
	struct buf in = { 0 }, out = { 0 };

	delegate();
	gate_sh("with recheck 3000d");
	tq_start_admin(&admin, 1);
	tq_connect_io(&io, &admin, 1);
	tq_auth_io(&io);
	tq_start_admin(&other, 2);

	/* This host's verdict comes before the change, and its last step after.
	 */
	kit_key("array.key", &late.prover.controller_secret);
	tq_connect_admin(&late, 3);
	CHECK(tq_reply(&late).status == 0);
	host_receive(&late.host, &in);
	gate_sh("ave entity disable " HOST);
	tq_expect_close(&io);
	tq_expect_close(&admin);
	gate_sh("why_is " HOST " disabled");
	prover_finish(&late.prover, &in, &out);
	host_send(&late.host, &out);
	tq_expect_close(&late);
	tq_check_io(&other);

	gate_sh("ave entity enable " HOST);
	tq_start_admin(&gap, 4);
	gate_sh("signal STOP authenticator");
	gate_sh("restart_aved");
	gate_sh("ave entity disable " HOST);
	gate_sh("signal CONT authenticator");
	tq_expect_close(&gap);

	gate_sh("ave entity enable " HOST);
	tq_start_admin(&restored, 5);
	gate_sh("stop_authenticator");
	gate_sh("ave entity disable " HOST);
	gate_sh("start_authenticator");
	tq_expect_close(&restored);
	tq_check_io(&other);
}

static void
family_notice(void)
{
	struct test_queue volumes[3] = { { .connect.subsystem = FAMILY "1" },
		{ .connect.subsystem = FAMILY "2" },
		{ .connect.subsystem = FAMILY "3" } },
			  restored = volumes[0];

	gate_sh("ave delegation add prefix " FAMILY);
	gate_sh("with 'subsystem prefix " FAMILY " psk family.psk'");
	gate_sh("with recheck 3000d");
	gate_sh("with max links 2");
	gate_sh("with link timeout 1s");
	for (size_t i = 0; i < nitems(volumes); i++)
		tq_start_admin(&volumes[i], 1);
	/* Nothing can be waited for: the links must outlast their timeout. */
	sleep(2);
	gate_sh("is '.links_delegated == 2'");
	gate_sh("ave entity disable " HOST);
	for (size_t i = 0; i < nitems(volumes); i++)
		tq_expect_close(&volumes[i]);
	gate_sh("await is '.links_delegated == 0'");

	/* A new authenticator has no link, until a recheck opens one. */
	gate_sh("ave entity enable " HOST);
	tq_start_admin(&restored, 2);
	gate_sh("stop_authenticator");
	gate_sh("start_authenticator");
	gate_sh("ave entity disable " HOST);
	tq_expect_close(&restored);
}

static void
expect_no(const char *host, const char *secret, const char *cause)
{
	struct test_queue d = { .connect.host = host };

	kit_key(secret, &d.prover.secret);
	tq_connect_admin(&d, 1);
	CHECK(tq_reply(&d).status == 0);
	tq_expect_failure1(&d, AUTH_FAILED);
	tq_expect_close(&d);
	gate_sh("why_is %s %s", host, cause);
}

static void
why_verdicts(void)
{
	struct test_queue silent = { 0 }, two_way = { 0 }, rejecting = { 0 },
			  good = { 0 };

	expect_no(HOST, "other.key", "refused");
	tq_connect_admin(&silent, 1);
	tq_hang_up(&silent);
	gate_sh("why_is " HOST " no_secret");

	delegate();
	expect_no(HOST, "other.key", "wrong_secret");
	expect_no(HOST "2", "host.key", "unknown");
	gate_sh("ave entity disable " OTHER);
	expect_no(OTHER, "other.key", "disabled");
	kit_key("other.key", &rejecting.prover.controller_secret);
	tq_connect_admin(&rejecting, 1);
	reject_response(&rejecting);
	tq_expect_close(&rejecting);

	gate_sh("ave delegation remove " ARRAY);
	kit_key("array.key", &two_way.prover.controller_secret);
	tq_connect_admin(&two_way, 1);
	CHECK(tq_reply(&two_way).status == 0);
	tq_expect_failure1(&two_way, AUTH_FAILED);
	tq_start_admin(&good, 2);
	gate_sh("is 'map(.cause) == [\"accepted\", \"no_response\", "
		"\"response_rejected\", "
		"\"wrong_secret\", \"no_secret\", \"refused\"] and "
		".[1].subsystem == \"" ARRAY
		"\" and (.[1].advice | test(\"delegation add\"))' why " HOST);
	gate_sh("is 'length == 0' why " FAMILY);
}

static void
why_outages(void)
{
	struct test_queue refused = { 0 }, down = { .route = 1 },
			  elsewhere = { .connect.subsystem = OTHER },
			  wrong_psk = { 0 }, no_ave = { 0 };

	tq_open(&refused);
	tq_send_connect(&refused);
	tq_answer_connect(&refused, 0, NVME_CONNECT_HOST | DNR);
	gate_sh("why_is " HOST " target_refused");

	tq_stop_target(1);
	tq_dial(&down);
	ep_expect(&down.host, PDU_ICRESP);
	tq_send_connect(&down);
	tq_status(&down, down.connect_id, NVME_CONNECT_BUSY);
	gate_sh("why_is " HOST " target_down");

	tq_expect_refusal(&elsewhere, NVME_CONNECT_PARAMETER | DNR);
	gate_sh("why_is " HOST " unknown_subsystem");

	gate_sh("ave psk set " ARRAY);
	gate_sh("logged an AVE rejects the PSK");
	tq_expect_refusal(&wrong_psk, NVME_CONNECT_BUSY);
	gate_sh("why_is " HOST " wrong_psk");

	gate_sh("stop_aved");
	gate_sh("gate reload");
	tq_expect_refusal(&no_ave, NVME_CONNECT_BUSY);
	gate_sh("why_is " HOST " no_ave");
}

static void
why_bounds(void)
{
	struct test_queue good = { 0 };
	char name[64];

	tq_start_admin(&good, 1);
	for (int i = 0; i < 2100; i++) {
		struct test_queue d = { .connect = { .host = name,
					    .subsystem = OTHER } };

		snprintf(name, sizeof(name), HOST "%d", i);
		tq_expect_refusal(&d, NVME_CONNECT_PARAMETER | DNR);
	}
	gate_sh("why_is " HOST " accepted");
	gate_sh("why_is " HOST "2099 unknown_subsystem");
	gate_sh("is 'length == 0' why " HOST "0");
	for (int i = 0; i < 12; i++)
		expect_no(HOST, "other.key", "refused");
	gate_sh("is 'length == 10' why " HOST);
}

const struct scenario delegation_scenarios[] = { { "no_secrets", no_secrets },
	{ "mixed_pair", mixed_pair }, { "notice", notice },
	{ "family_notice", family_notice }, { "why_verdicts", why_verdicts },
	{ "why_outages", why_outages }, { "why_bounds", why_bounds },
	{ NULL, NULL } };
