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

/* Runs a transaction up to its Reply, which it sends. Returns that ID. */
static uint16_t
put_reply(struct duo *d)
{
	struct buf in = { 0 }, out = { 0 };
	uint16_t id;

	prover_negotiate(&d->prover, &out);
	host_send(&d->host, &out);
	host_receive(&d->host, &in);
	prover_reply(&d->prover, &in, &out);
	id = end_put_auth_send(&d->host, &out, false);
	end_flush(&d->host);
	buf_free(&in);
	buf_free(&out);
	return id;
}

static void
gets_success1(struct duo *d, uint16_t receive)
{
	struct buf in = { 0 };

	CHECK(end_result(&d->host, receive, &in).status == 0);
	prover_finish(&d->prover, &in, NULL);
	buf_free(&in);
}

static void
succeeds(struct duo *d, uint16_t reply)
{
	duo_status(d, reply, 0);
	gets_success1(d, end_put_auth_receive(&d->host));
}

static void
no_ave(void)
{
	struct duo admin = { 0 }, io = { 0 }, late = { 0 },
		   stranger = { .hello.subsystem = NQN_DISCOVERY };

	operate("with verdict timeout 1s");
	duo_admin(&admin, 1);
	duo_hold(&io, &admin, 1);
	duo_join(&io);
	operate("stop_aved");
	operate("await has_metric links state down 1");
	duo_refused(&(struct duo){ 0 }, NVME_CONNECT_BUSY);
	duo_hold(&late, &admin, 2);
	CHECK(duo_reply(&late).status == LATER);
	persists(&late);
	duo_ends(&late);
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
	uint16_t reply;

	operate("with verdict timeout 1s");
	duo_admin(&live, 1);
	duo_reach(&first, 2);
	operate("signal STOP verifier");
	reply = put_reply(&live);
	/* I/O overtakes the Reply that waits. */
	duo_works(&live);
	/* A new admin queue is closed instead, which SPDK survives. */
	put_reply(&first);
	duo_ends(&first);
	duo_status(&live, reply, LATER);
	operate("signal CONT verifier");
	persists(&live);
	duo_works(&live);
}

/* SPDK gives up after any failure before Success1, so none may come. */
static void
held_replies(void)
{
	struct duo admin = { 0 }, io = { 0 }, first = { 0 }, dropped = { 0 };
	uint16_t replies[4], last;
	struct sqe c;

	operate("with verdict timeout 60s");
	duo_admin(&admin, 1);
	duo_reach(&first, 2);
	duo_reach(&dropped, 3);
	operate("signal STOP verifier");
	replies[0] = put_reply(&first);
	replies[1] = put_reply(&dropped);
	operate("logged no AVE answers");
	replies[2] = put_reply(&admin);
	duo_hold(&io, &admin, 1);
	replies[3] = put_reply(&io);
	/* The target's keep alive timeout passes. */
	end_close(&dropped.target);
	operate("logged during authentication");
	duo_works(&admin);
	operate("signal CONT verifier");

	succeeds(&first, replies[0]);
	duo_works(&first);
	succeeds(&admin, replies[2]);
	duo_status(&io, replies[3], 0);
	last = end_put_auth_receive(&io.host);
	end_flush(&io.host);
	duo_answer_connect(&io, 1, 0);
	gets_success1(&io, last);
	duo_works(&io);

	/* The target may have given that CNTLID to another by now. */
	duo_status(&dropped, replies[1], 0);
	duo_refused(&(struct duo){ .hello = { .queue = 1, .controller = 3 } },
	    NVME_CONNECT_PARAMETER);
	gets_success1(&dropped, end_put_auth_receive(&dropped.host));
	c = end_sqe(&dropped.host, OP_FABRICS, FABRICS_PROPERTY_GET);
	end_put_command(&dropped.host, c, NULL, 0);
	duo_status(&dropped, sqe_id(c.bytes), LATER);
}

/* With one link for five volumes, each waits for it in turn. */
static void
one_link(void)
{
	struct duo members[5] = { 0 };
	char names[nitems(members)][NQN_SIZE];
	uint16_t replies[nitems(members)];

	operate("with subsystem prefix " FAMILY " psk family.psk");
	operate("with max links 1");
	for (size_t i = 0; i < nitems(members); i++) {
		snprintf(names[i], NQN_SIZE, FAMILY "%zu", i);
		members[i].hello.subsystem = names[i];
		duo_reach(&members[i], 1);
	}
	operate("signal STOP verifier");
	for (size_t i = 0; i < nitems(members); i++)
		replies[i] = put_reply(&members[i]);
	operate("is '.links == 2'");
	operate("signal CONT verifier");
	for (size_t i = 0; i < nitems(members); i++)
		succeeds(&members[i], replies[i]);
}

/* Each link that is down waits for its turn to try, and all come back. */
static void
paused_links(void)
{
	operate("with_members " FAMILY " 200");
	operate("stop_aved");
	operate("await is '.links_down == 201'");
	operate("start_aved");
	duo_admin(&(struct duo){ .hello.subsystem = FAMILY "199" }, 1);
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

/* Each held queue takes some of the authenticator's memory, until it has none.
 */
static void
no_memory(void)
{
	static struct duo io[900];
	struct duo admin = { 0 };
	unsigned int status = 0;

	duo_admin(&admin, 1);
	operate("limit_memory 4096");
	for (uint16_t i = 0; status == 0; i++) {
		CHECK(i < nitems(io));
		io[i].hello = admin.hello;
		io[i].hello.queue = i + 1;
		duo_open(&io[i]);
		duo_connect(&io[i]);
		status = end_result(&io[i].host, io[i].connect_id, NULL).status;
	}
	CHECK(status == NVME_CONNECT_BUSY);
	operate("limit_memory unlimited");
	operate("logged out of memory");
	operate("await is '.children_died == 0'");
	duo_works(&admin);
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
	end_put_data(&rude.target, PDU_C2H_DATA, 0, 1, 0, 0, "12345678", 8);
	rude.target.out.data[PDU_COMMON_LEN + DATA_LENGTH] = 4;
	end_flush(&rude.target);
	duo_ends(&rude);
	duo_works(&admin);
}

const struct scene outage_scenes[] = { { "no_ave", no_ave },
	{ "silent_ave", silent_ave }, { "held_replies", held_replies },
	{ "one_link", one_link }, { "paused_links", paused_links },
	{ "no_authenticator", no_authenticator }, { "no_memory", no_memory },
	{ "no_relay", no_relay }, { "no_target", no_target }, { NULL, NULL } };
