/* Scenarios: the loss of an AVE, authenticator, relay or target. */
#include "regress/avegated/scenario.h"

#define LATER NVME_INTERNAL_ERROR

/* As Linux goes on after a failed command: five more, then Failure2. */
static void
retry_like_linux(struct test_queue *d)
{
	struct buf b = { 0 };

	for (int i = 0; i < 5; i++)
		tq_status(d, ep_put_auth_receive(&d->host), LATER);
	auth_encode(&(struct auth_message){ .id = AUTH_FAILURE2,
			.transaction = d->prover.transaction,
			.explanation = AUTH_FAILED },
	    &b);
	host_send(&d->host, &b);
}

/* Runs a transaction up to its Reply, which it sends. Returns that ID. */
static uint16_t
put_reply(struct test_queue *d)
{
	struct buf in = { 0 }, out = { 0 };
	uint16_t id;

	prover_negotiate(&d->prover, &out);
	host_send(&d->host, &out);
	host_receive(&d->host, &in);
	prover_reply(&d->prover, &in, &out);
	id = ep_put_auth_send(&d->host, &out, false);
	ep_flush(&d->host);
	buf_free(&in);
	buf_free(&out);
	return id;
}

static void
gets_success1(struct test_queue *d, uint16_t receive)
{
	struct buf in = { 0 };

	CHECK(ep_result(&d->host, receive, &in).status == 0);
	prover_finish(&d->prover, &in, NULL);
	buf_free(&in);
}

static void
succeeds(struct test_queue *d, uint16_t reply)
{
	tq_status(d, reply, 0);
	gets_success1(d, ep_put_auth_receive(&d->host));
}

static void
no_ave(void)
{
	struct test_queue admin = { 0 }, io = { 0 }, late = { 0 },
			  discovery = { .connect.subsystem = NQN_DISCOVERY };

	gate_sh("with verdict timeout 1s");
	tq_start_admin(&admin, 1);
	tq_connect_io(&io, &admin, 1);
	tq_auth_io(&io);
	gate_sh("stop_aved");
	gate_sh("await has_metric links state down 1");
	tq_expect_refusal(&(struct test_queue){ 0 }, NVME_CONNECT_BUSY);
	tq_connect_io(&late, &admin, 2);
	CHECK(tq_reply(&late).status == LATER);
	retry_like_linux(&late);
	tq_expect_close(&late);
	CHECK(tq_reply(&io).status == LATER);
	retry_like_linux(&io);
	tq_check_io(&io);
	tq_open(&discovery);
	tq_send_connect(&discovery);
	tq_answer_connect(&discovery, 2, 0);
	tq_status(&discovery, discovery.connect_id, 0);

	gate_sh("start_aved");
	host_prove(&io.host, &io.prover);
	tq_start_admin(&(struct test_queue){ 0 }, 3);

	/* An AVE that turns our PSK away is no reason for a host to give up. */
	gate_sh("ave psk set " ARRAY);
	gate_sh("await is '.links_down == 1'");
	tq_expect_refusal(&(struct test_queue){ 0 }, NVME_CONNECT_BUSY);
	tq_check_io(&admin);
}

static void
silent_ave(void)
{
	struct test_queue first = { 0 }, live = { 0 };
	uint16_t reply;

	gate_sh("with verdict timeout 1s");
	tq_start_admin(&live, 1);
	tq_connect_admin(&first, 2);
	gate_sh("signal STOP verifier");
	reply = put_reply(&live);
	/* I/O overtakes the Reply that waits. */
	tq_check_io(&live);
	/* A new admin queue is closed instead, which SPDK survives. */
	put_reply(&first);
	tq_expect_close(&first);
	tq_status(&live, reply, LATER);
	gate_sh("signal CONT verifier");
	retry_like_linux(&live);
	tq_check_io(&live);
}

/* SPDK gives up after any failure before Success1, so none may come. */
static void
held_replies(void)
{
	struct test_queue admin = { 0 }, io = { 0 }, first = { 0 },
			  dropped = { 0 };
	uint16_t replies[4], last;
	struct sqe c;

	gate_sh("with verdict timeout 60s");
	tq_start_admin(&admin, 1);
	tq_connect_admin(&first, 2);
	tq_connect_admin(&dropped, 3);
	gate_sh("signal STOP verifier");
	replies[0] = put_reply(&first);
	replies[1] = put_reply(&dropped);
	gate_sh("logged no AVE answers");
	replies[2] = put_reply(&admin);
	tq_connect_io(&io, &admin, 1);
	replies[3] = put_reply(&io);
	/* The target's keep alive timeout passes. */
	ep_close(&dropped.target);
	gate_sh("logged during authentication");
	tq_check_io(&admin);
	gate_sh("signal CONT verifier");

	succeeds(&first, replies[0]);
	tq_check_io(&first);
	succeeds(&admin, replies[2]);
	tq_status(&io, replies[3], 0);
	last = ep_put_auth_receive(&io.host);
	ep_flush(&io.host);
	tq_answer_connect(&io, 1, 0);
	gets_success1(&io, last);
	tq_check_io(&io);

	/* The target may have given that CNTLID to another by now. */
	tq_status(&dropped, replies[1], 0);
	tq_expect_refusal(&(struct test_queue){ .connect = { .queue = 1,
						    .controller = 3 } },
	    NVME_CONNECT_PARAMETER);
	gets_success1(&dropped, ep_put_auth_receive(&dropped.host));
	c = ep_sqe(&dropped.host, OP_FABRICS, FABRICS_PROPERTY_GET);
	ep_put_command(&dropped.host, c, NULL, 0);
	tq_status(&dropped, sqe_id(c.bytes), LATER);
}

/* With one link for five volumes, each waits for it in turn. */
static void
one_link(void)
{
	struct test_queue members[5] = { 0 };
	char names[nitems(members)][NQN_SIZE];
	uint16_t replies[nitems(members)];

	gate_sh("with subsystem prefix " FAMILY " psk family.psk");
	gate_sh("with max links 1");
	for (size_t i = 0; i < nitems(members); i++) {
		snprintf(names[i], NQN_SIZE, FAMILY "%zu", i);
		members[i].connect.subsystem = names[i];
		tq_connect_admin(&members[i], 1);
	}
	gate_sh("signal STOP verifier");
	for (size_t i = 0; i < nitems(members); i++)
		replies[i] = put_reply(&members[i]);
	gate_sh("is '.links == 2'");
	gate_sh("signal CONT verifier");
	for (size_t i = 0; i < nitems(members); i++)
		succeeds(&members[i], replies[i]);
}

/* Each link that is down waits for its turn to try, and all come back. */
static void
paused_links(void)
{
	gate_sh("with_members " FAMILY " 200");
	gate_sh("stop_aved");
	gate_sh("await is '.links_down == 201'");
	gate_sh("start_aved");
	tq_start_admin(&(struct test_queue){ .connect.subsystem =
						 FAMILY "199" },
	    1);
}

static void
no_authenticator(void)
{
	struct test_queue admin = { 0 }, io[4] = { 0 }, first = { 0 },
			  more = { 0 };
	struct test_queue gone = { .connect.host = OTHER }, orphans[6] = { 0 };
	struct buf in = { 0 }, out = { 0 };

	tq_start_admin(&admin, 1);
	tq_start_admin(&gone, 2);
	for (uint16_t i = 0; i < (uint16_t)nitems(orphans); i++) {
		tq_connect_io(&orphans[i], &gone, i + 1);
		tq_auth_io(&orphans[i]);
	}
	for (uint16_t i = 0; i < (uint16_t)nitems(io); i++) {
		tq_connect_io(&io[i], &admin, i + 1);
		tq_auth_io(&io[i]);
	}
	tq_connect_admin(&first, 3);
	prover_negotiate(&io[0].prover, &out);
	host_send(&io[0].host, &out);
	host_receive(&io[0].host, &in);
	prover_reply(&io[0].prover, &in, &out);

	gate_sh("stop_authenticator");
	for (size_t i = 0; i < nitems(io); i++)
		tq_check_io(&io[i]);
	ep_expect_eof(&first.target);
	retry_like_linux(&first);
	tq_expect_close(&first);
	tq_expect_refusal(&(struct test_queue){ 0 }, NVME_CONNECT_BUSY);
	tq_hang_up(&gone);

	gate_sh("start_authenticator");
	for (size_t i = 0; i < nitems(orphans); i++)
		tq_expect_close(&orphans[i]);
	gate_sh("await is '.connections == 5 and .controllers == 1'");
	/* The new authenticator lacks this transaction: not a refusal. */
	tq_status(&io[0], ep_put_auth_send(&io[0].host, &out, false), LATER);
	host_prove(&io[0].host, &io[0].prover);
	tq_connect_io(&more, &admin, 9);
	tq_auth_io(&more);
	tq_check_io(&more);
	tq_hang_up(&admin);
	for (size_t i = 0; i < nitems(io); i++)
		tq_expect_close(&io[i]);
}

/* Held queues use up the authenticator's memory. */
static void
no_memory(void)
{
	static struct test_queue io[900];
	struct test_queue admin = { 0 };
	unsigned int status = 0;

	tq_start_admin(&admin, 1);
	gate_sh("limit_memory 4096");
	for (uint16_t i = 0; status == 0; i++) {
		CHECK(i < nitems(io));
		io[i].connect = admin.connect;
		io[i].connect.queue = i + 1;
		tq_open(&io[i]);
		tq_send_connect(&io[i]);
		status = ep_result(&io[i].host, io[i].connect_id, NULL).status;
	}
	CHECK(status == NVME_CONNECT_BUSY);
	gate_sh("limit_memory unlimited");
	gate_sh("logged out of memory");
	gate_sh("await is '.children_died == 0'");
	tq_check_io(&admin);
}

static void
no_relay(void)
{
	struct test_queue admin = { 0 }, again = { 0 };

	tq_start_admin(&admin, 1);
	gate_sh("signal KILL relay");
	tq_expect_close(&admin);
	gate_sh("await is '.connections == 0 and .children_died == 2 and "
		"(.processes | length) == 4'");
	tq_start_admin(&again, 1);
	tq_check_io(&again);
}

static void
no_target(void)
{
	struct test_queue early = { 0 }, midway = { 0 }, admin = { 0 },
			  io = { 0 }, rude = { 0 };
	uint16_t last;

	tq_open(&early);
	ep_close(&early.target);
	gate_sh("logged it closed the connection");
	tq_send_connect(&early);
	tq_status(&early, early.connect_id, NVME_CONNECT_BUSY);

	tq_connect_admin(&midway, 1);
	ep_close(&midway.target);
	gate_sh("await has_metric faults_total by target 2");
	retry_like_linux(&midway);
	ep_expect_eof(&midway.host);

	tq_start_admin(&admin, 2);
	tq_connect_io(&io, &admin, 1);
	last = host_prove_all_but_last(&io.host, &io.prover);
	tq_target_recv(&io);
	ep_close(&io.target);
	tq_status(&io, last, LATER);
	retry_like_linux(&io);

	/* A host would take the rest of this PDU for the next. */
	tq_start_admin(&rude, 3);
	ep_put_data(&rude.target, PDU_C2H_DATA, 0, 1, 0, 0, "12345678", 8);
	rude.target.out.data[PDU_COMMON_LEN + DATA_LENGTH] = 4;
	ep_flush(&rude.target);
	tq_expect_close(&rude);
	tq_check_io(&admin);
}

const struct scenario outage_scenarios[] = { { "no_ave", no_ave },
	{ "silent_ave", silent_ave }, { "held_replies", held_replies },
	{ "one_link", one_link }, { "paused_links", paused_links },
	{ "no_authenticator", no_authenticator }, { "no_memory", no_memory },
	{ "no_relay", no_relay }, { "no_target", no_target }, { NULL, NULL } };
