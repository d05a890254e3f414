/* Without an AVE, an authenticator, a relay or a target. None is final. */
#include "regress/avegated/scene.h"

#define LATER NVME_INTERNAL_ERROR

/* As Linux goes on after a failed command: five more, then Failure2. */
static void
persists(struct duo *d)
{
	struct buf b = { 0 };

	for (int i = 0; i < 5; i++)
		duo_status(d, end_put_auth_receive(&d->host), LATER);
	auth_encode(&(struct auth_message){ .id = AUTH_FAILURE2,
			.transaction = d->prover.transaction,
			.explanation = AUTH_FAILED },
	    &b);
	host_send(&d->host, &b);
}

static void
no_ave(void)
{
	struct duo admin = { 0 }, io = { 0 },
		   stranger = { .hello.subsystem = NQN_DISCOVERY };

	duo_admin(&admin, 1);
	duo_hold(&io, &admin, 1);
	duo_join(&io);
	operate("stop_aved");
	operate("await has_metric links state down 1");
	duo_refused(&(struct duo){ 0 }, NVME_CONNECT_BUSY);
	duo_refused(&(struct duo){ .hello = { .queue = 2, .controller = 1 } },
	    NVME_CONNECT_BUSY);
	CHECK(duo_reply(&io).status == LATER);
	persists(&io);
	duo_works(&io);
	duo_open(&stranger);
	duo_connect(&stranger);
	duo_answer_connect(&stranger, 2, 0);
	duo_status(&stranger, stranger.connect_id, 0);

	operate("start_aved");
	host_prove(&io.host, &io.prover);
	duo_admin(&(struct duo){ 0 }, 3);

	/* An AVE that turns our PSK away is no reason for a host to give up. */
	operate("ave psk set " ARRAY);
	operate("await is '.links_down == 1'");
	duo_refused(&(struct duo){ 0 }, NVME_CONNECT_BUSY);
	duo_works(&admin);
}

static void
silent_ave(void)
{
	struct duo first = { 0 }, live = { 0 };
	struct buf in = { 0 }, out = { 0 };
	uint16_t reply;

	duo_admin(&live, 1);
	duo_reach(&first, 2);
	prover_negotiate(&live.prover, &out);
	host_send(&live.host, &out);
	host_receive(&live.host, &in);
	prover_reply(&live.prover, &in, &out);
	operate("signal STOP verifier");
	reply = end_put_auth_send(&live.host, &out, false);
	/* I/O overtakes the Reply that waits. */
	duo_works(&live);
	CHECK(duo_reply(&first).status == LATER);
	persists(&first);
	duo_ends(&first);
	duo_status(&live, reply, LATER);
	operate("signal CONT verifier");
	persists(&live);
	duo_works(&live);
}

static void
no_authenticator(void)
{
	struct duo admin = { 0 }, io[4] = { 0 }, first = { 0 }, more = { 0 };
	struct duo gone = { .hello.host = OTHER }, orphans[6] = { 0 };
	struct buf in = { 0 }, out = { 0 };

	duo_admin(&admin, 1);
	duo_admin(&gone, 2);
	for (uint16_t i = 0; i < (uint16_t)nitems(orphans); i++) {
		duo_hold(&orphans[i], &gone, i + 1);
		duo_join(&orphans[i]);
	}
	for (uint16_t i = 0; i < (uint16_t)nitems(io); i++) {
		duo_hold(&io[i], &admin, i + 1);
		duo_join(&io[i]);
	}
	duo_reach(&first, 3);
	prover_negotiate(&io[0].prover, &out);
	host_send(&io[0].host, &out);
	host_receive(&io[0].host, &in);
	prover_reply(&io[0].prover, &in, &out);

	operate("stop_authenticator");
	for (size_t i = 0; i < nitems(io); i++)
		duo_works(&io[i]);
	end_expect_eof(&first.target);
	persists(&first);
	duo_ends(&first);
	duo_refused(&(struct duo){ 0 }, NVME_CONNECT_BUSY);
	duo_leave(&gone);

	operate("start_authenticator");
	for (size_t i = 0; i < nitems(orphans); i++)
		duo_ends(&orphans[i]);
	operate("await is '.connections == 5 and .controllers == 1'");
	/* The new one knows nothing of this transaction, which is no refusal.
	 */
	duo_status(&io[0], end_put_auth_send(&io[0].host, &out, false), LATER);
	host_prove(&io[0].host, &io[0].prover);
	duo_hold(&more, &admin, 9);
	duo_join(&more);
	duo_works(&more);
	duo_leave(&admin);
	for (size_t i = 0; i < nitems(io); i++)
		duo_ends(&io[i]);
}

static void
no_relay(void)
{
	struct duo admin = { 0 }, again = { 0 };

	duo_admin(&admin, 1);
	operate("signal KILL relay");
	duo_ends(&admin);
	operate("await is '.connections == 0 and .children_died == 2 and "
		"(.processes | length) == 4'");
	duo_admin(&again, 1);
	duo_works(&again);
}

static void
no_target(void)
{
	struct duo early = { 0 }, midway = { 0 }, admin = { 0 }, io = { 0 },
		   rude = { 0 };
	uint16_t last;

	duo_open(&early);
	end_close(&early.target);
	operate("logged it closed the connection");
	duo_connect(&early);
	duo_status(&early, early.connect_id, NVME_CONNECT_BUSY);

	duo_reach(&midway, 1);
	end_close(&midway.target);
	operate("await has_metric faults_total by target 2");
	persists(&midway);
	end_expect_eof(&midway.host);

	duo_admin(&admin, 2);
	duo_hold(&io, &admin, 1);
	last = host_prove_all_but_last(&io.host, &io.prover);
	duo_take(&io);
	end_close(&io.target);
	duo_status(&io, last, LATER);
	persists(&io);

	/* A host would take the rest of this PDU for the next. */
	duo_admin(&rude, 3);
	end_put_data(&rude.target, FRAME_CONTROLLER_DATA, 0, 1, 0, 0,
	    "12345678", 8);
	rude.target.out.data[FRAME_COMMON_LEN + DATA_LENGTH] = 4;
	end_flush(&rude.target);
	duo_ends(&rude);
	duo_works(&admin);
}

const struct scene outage_scenes[] = { { "no_ave", no_ave },
	{ "silent_ave", silent_ave }, { "no_authenticator", no_authenticator },
	{ "no_relay", no_relay }, { "no_target", no_target }, { NULL, NULL } };
