/* Scenarios: hosts that a "pass" statement leaves to the target. */
#include <poll.h>

#include "regress/avegated/scenario.h"

#define REQUIRED (NVME_AUTH_REQUIRED | DNR)

/* Connects a passed queue, and checks for the target's own answer. */
static void
pass(struct test_queue *d, const struct test_queue *admin, uint16_t id,
    uint32_t flags)
{
	struct cqe c;

	if (admin != NULL) {
		d->connect = admin->connect;
		d->connect.queue = 1;
	}
	tq_open(d);
	tq_send_connect(d);
	tq_answer_connect(d, id | flags, 0);
	d->connect.controller = id;
	c = ep_result(&d->host, d->connect_id, NULL);
	CHECK(c.status == 0 && c.result == (id | flags));
}

static void
pass_host(void)
{
	struct test_queue admin = { .connect = { .host = OTHER,
					.attributes = NO_FLOW } },
			  io = { 0 }, more = { 0 };
	struct test_queue proved = { 0 },
			  open = { .connect.subsystem = FAMILY "open" };

	gate_sh("with pass host " OTHER " to " ARRAY " from 127.0.0.0/8");
	gate_sh("with pass host " HOST " from 192.0.2.0/24");
	gate_sh("with pass host " HOST " from ::/0");
	gate_sh("with pass subsystem " FAMILY "open");
	tq_start_admin(&proved, 1);
	tq_expect_refusal(&(struct test_queue){ .connect = { .host = OTHER,
						    .subsystem = FAMILY "1" } },
	    NVME_CONNECT_PARAMETER | DNR);

	gate_sh("stop_aved");
	pass(&admin, NULL, 2, 0);
	pass(&io, &admin, 2, 0);
	pass(&open, NULL, 1, 0);
	CHECK(tq_check_io(&io).head == 0xffff && tq_check_io(&open).head == 2);
	tq_status(&io, ep_put_connect(&io.host, &proved.connect),
	    NVME_SEQUENCE_ERROR | DNR);
	gate_sh("is '.connections == 1 and .passed_connections == 3'");
	gate_sh("is 'map(.passed != .authenticated) | all and length == 4' "
		"connections");

	gate_sh("stop_authenticator");
	tq_check_io(&io);
	gate_sh("start_authenticator");
	gate_sh("await has_metric connections kind passed 3");
	pass(&more, &admin, 2, 0);
	gate_sh("without 'pass host " OTHER "'");
	tq_expect_close(&admin);
	tq_expect_close(&io);
	tq_expect_close(&more);
	tq_check_io(&open);
	tq_check_io(&proved);
}

/* Passed and authenticated queues never join each other's controllers. */
static void
pass_joins(void)
{
	struct test_queue proved = { 0 }, passed = { .connect.host = OTHER },
			  io = { 0 };

	tq_start_admin(&proved, 1);
	gate_sh("with pass subsystem " ARRAY);
	tq_expect_refusal(&(struct test_queue){ .connect = { .queue = 1,
						    .controller = 1 } },
	    NVME_CONNECT_PARAMETER);
	pass(&passed, NULL, 2, 0);
	tq_expect_refusal(&(struct test_queue){ .connect = { .queue = 1,
						    .controller = 2 } },
	    NVME_CONNECT_PARAMETER);
	tq_check_io(&proved);

	/* The target's other port gives that CNTLID to a proved host. */
	gate_sh("with pass host " OTHER);
	gate_sh("without 'pass subsystem'");
	tq_expect_refusal(&(struct test_queue){ .connect = { .queue = 1,
						    .controller = 2 } },
	    NVME_CONNECT_PARAMETER);
	pass(&io, &passed, 2, 0);
	tq_start_admin(&(struct test_queue){ .route = 1 }, 2);
	tq_expect_refusal(&(struct test_queue){ .connect = { .queue = 2,
						    .controller = 2,
						    .host = OTHER } },
	    NVME_CONNECT_PARAMETER);
}

/* With 200 descriptors, a relay has room for 52 queues. */
static void
pass_descriptors(void)
{
	static struct test_queue passed[13], discoveries[60];

	gate_sh("with pass host " OTHER);
	for (uint16_t i = 0; i < (uint16_t)nitems(passed); i++) {
		passed[i].connect.host = OTHER;
		pass(&passed[i], NULL, i + 1, 0);
	}
	tq_expect_refusal(&(struct test_queue){ .connect.host = OTHER },
	    NVME_CONNECT_BUSY);
	for (uint16_t i = 0; i < (uint16_t)nitems(discoveries); i++) {
		discoveries[i].connect.subsystem = NQN_DISCOVERY;
		pass(&discoveries[i], NULL, i + 1, 0);
	}
	tq_start_admin(&(struct test_queue){ 0 }, 99);
}

/* A passed host's idle connections and busy queues hold up nobody else. */
static void
pass_pressure(void)
{
	struct test_queue admin = { .connect.host = OTHER }, honest = { 0 };
	struct pollfd target = { .events = POLLIN };
	char port[8];

	gate_sh("with pass host " OTHER);
	gate_sh("with max connections 400");
	pass(&admin, NULL, 1, 0);
	snprintf(port, sizeof(port), "%u", gate_ports[0]);
	for (int i = 0; i < 900; i++)
		kit_dial(port);
	tq_open(&honest);
	tq_send_connect(&honest);
	for (target.fd = honest.target.fd; poll(&target, 1, 20) == 0;) {
		struct test_queue io = { 0 };

		pass(&io, &admin, 1, 0);
		tq_hang_up(&io);
	}
	tq_answer_connect(&honest, 2, 0);
	tq_status(&honest, honest.connect_id, 0);
}

/* The host's message reaches the target as it is. */
static void
send_through(struct test_queue *d, struct auth_message m)
{
	const struct tcp_pdu *f;
	struct buf b = { 0 };
	uint16_t id;

	auth_encode(&m, &b);
	id = ep_put_auth_send(&d->host, &b, false);
	f = tq_target_recv(d);
	CHECK(f->data_len == b.len && memcmp(f->data, b.data, b.len) == 0);
	tq_complete(d, d->taken_id);
	tq_status(d, id, 0);
	buf_free(&b);
}

static void
receive_through(struct test_queue *d, struct auth_message m)
{
	uint16_t id = ep_put_auth_receive(&d->host);
	struct auth_message got;
	struct buf b = { 0 };

	CHECK(tq_target_recv(d)->fields[SQE_FABRICS_TYPE] ==
	    FABRICS_AUTH_RECEIVE);
	tq_target_send(d, m);
	CHECK(ep_result(&d->host, id, &b).status == 0);
	CHECK(auth_decode(b.data, b.len, &got) == 0 && got.id == m.id);
	buf_free(&b);
}

/* The target keeps the host's own secret, so the gateway's is not used. */
static void
pass_secret(void)
{
	static const uint8_t value[HASH_MAX] = { 1 };
	const struct auth_message negotiate = {
		.id = AUTH_NEGOTIATE, .dhchap = true, .hashes = 2, .groups = 1
	};
	const struct test_queue early = { .connect = {
					      .queue = 1, .controller = 1 } };
	struct test_queue admin = { .digests = BOTH_DIGESTS }, io = { 0 },
			  stray = early;
	struct buf hidden = { 0 };

	gate_sh("with_secret %u target.key", target_ports[0]);
	gate_sh("with pass host " HOST);
	pass(&admin, NULL, 1, ATR);
	tq_check_blocked(&admin, REQUIRED);
	send_through(&admin, negotiate);
	receive_through(&admin,
	    (struct auth_message){
		.id = AUTH_CHALLENGE, .hl = 32, .challenge = value });
	/* A yes from the host's own side counts for nothing. */
	send_through(&admin, (struct auth_message){ .id = AUTH_SUCCESS1 });
	auth_encode(&negotiate, &hidden);
	hidden.data[AT_HLEN] = (uint8_t)tcp_pdu_header_len(PDU_ICREQ);
	tq_status(&admin, ep_put_auth_send(&admin.host, &hidden, false),
	    NVME_INVALID_FIELD | DNR);
	tq_check_blocked(&admin, REQUIRED);
	tq_expect_refusal(&stray, NVME_CONNECT_PARAMETER);
	send_through(&admin,
	    (struct auth_message){
		.id = AUTH_REPLY, .hl = 32, .response = value });
	receive_through(&admin,
	    (struct auth_message){
		.id = AUTH_SUCCESS1, .hl = 32, .response = value });
	send_through(&admin, (struct auth_message){ .id = AUTH_SUCCESS2 });
	CHECK(tq_check_io(&admin).head ==
	    admin.host.next_id % admin.connect.entries);

	pass(&io, &admin, 1, ATR);
	send_through(&io, negotiate);
	receive_through(&io,
	    (struct auth_message){
		.id = AUTH_FAILURE1, .explanation = AUTH_FAILED });
	tq_expect_close(&io);
	gate_sh("logged its authentication with the target failed");
	gate_sh("is '.accepted == 0 and .passed_connections == 1'");
}

static void
pass_share(void)
{
	struct test_queue passed[2] = { { .connect.host = OTHER } },
			  proved = { 0 };

	gate_sh("with pass host " OTHER);
	gate_sh("with max connections 8");
	pass(&passed[0], NULL, 1, 0);
	pass(&passed[1], &passed[0], 1, 0);
	tq_expect_refusal(&(struct test_queue){ .connect.host = OTHER },
	    NVME_CONNECT_BUSY);
	gate_sh("logged have used their share");
	tq_start_admin(&proved, 2);
	tq_check_io(&passed[1]);
}

const struct scenario pass_scenarios[] = { { "pass_host", pass_host },
	{ "pass_descriptors", pass_descriptors },
	{ "pass_pressure", pass_pressure }, { "pass_joins", pass_joins },
	{ "pass_secret", pass_secret }, { "pass_share", pass_share },
	{ NULL, NULL } };
