/* Hosts that the gateway does not prove, but leaves to the target. */
#include <poll.h>

#include "regress/avegated/scene.h"

#define REQUIRED (NVME_AUTH_REQUIRED | DNR)

/* From nothing to the target's own answer, with or without ATR. */
static void
pass(struct duo *d, const struct duo *admin, uint16_t id, uint32_t flags)
{
	struct cqe c;

	if (admin != NULL) {
		d->hello = admin->hello;
		d->hello.queue = 1;
	}
	duo_open(d);
	duo_connect(d);
	duo_answer_connect(d, id | flags, 0);
	d->hello.controller = id;
	c = end_result(&d->host, d->connect_id, NULL);
	CHECK(c.status == 0 && c.result == (id | flags));
}

static void
pass_host(void)
{
	struct duo admin = { .hello = { .host = OTHER,
				 .attributes = NO_FLOW } },
		   io = { 0 }, more = { 0 };
	struct duo proved = { 0 }, open = { .hello.subsystem = FAMILY "open" };

	operate("with pass host " OTHER " to " ARRAY " from 127.0.0.0/8");
	operate("with pass host " HOST " from 192.0.2.0/24");
	operate("with pass host " HOST " from ::/0");
	operate("with pass subsystem " FAMILY "open");
	duo_admin(&proved, 1);
	duo_refused(&(struct duo){ .hello = { OTHER, FAMILY "1" } },
	    NVME_CONNECT_PARAMETER | DNR);

	operate("stop_aved");
	pass(&admin, NULL, 2, 0);
	pass(&io, &admin, 2, 0);
	pass(&open, NULL, 1, 0);
	CHECK(duo_works(&io).head == 0xffff && duo_works(&open).head == 2);
	duo_status(&io, end_put_connect(&io.host, &proved.hello),
	    NVME_SEQUENCE_ERROR | DNR);
	operate("is '.connections == 1 and .passed_connections == 3'");
	operate("is 'map(.passed != .authenticated) | all and length == 4' "
		"connections");

	operate("stop_authenticator");
	duo_works(&io);
	operate("start_authenticator");
	operate("await has_metric connections kind passed 3");
	pass(&more, &admin, 2, 0);
	operate("without 'pass host " OTHER "'");
	duo_ends(&admin);
	duo_ends(&io);
	duo_ends(&more);
	duo_works(&open);
	duo_works(&proved);
}

/* Neither kind of queue joins the other's controller, though the name is the
 * same. */
static void
pass_joins(void)
{
	struct duo proved = { 0 }, passed = { .hello.host = OTHER }, io = { 0 };

	duo_admin(&proved, 1);
	operate("with pass subsystem " ARRAY);
	duo_refused(&(struct duo){ .hello = { .queue = 1, .controller = 1 } },
	    NVME_CONNECT_PARAMETER);
	pass(&passed, NULL, 2, 0);
	duo_refused(&(struct duo){ .hello = { .queue = 1, .controller = 2 } },
	    NVME_CONNECT_PARAMETER);
	duo_works(&proved);

	/* Through its other port, the target gives that CNTLID to a proved
	 * host. */
	operate("with pass host " OTHER);
	operate("without 'pass subsystem'");
	duo_refused(&(struct duo){ .hello = { .queue = 1, .controller = 2 } },
	    NVME_CONNECT_PARAMETER);
	pass(&io, &passed, 2, 0);
	duo_admin(&(struct duo){ .route = 1 }, 2);
	duo_refused(&(struct duo){ .hello = { .queue = 2,
				       .controller = 2,
				       .host = OTHER } },
	    NVME_CONNECT_PARAMETER);
}

/* With 200 descriptors, a relay has room for 52 queues. */
static void
pass_descriptors(void)
{
	static struct duo passed[13], discoveries[60];

	operate("with pass host " OTHER);
	for (uint16_t i = 0; i < (uint16_t)nitems(passed); i++) {
		passed[i].hello.host = OTHER;
		pass(&passed[i], NULL, i + 1, 0);
	}
	duo_refused(&(struct duo){ .hello.host = OTHER }, NVME_CONNECT_BUSY);
	for (uint16_t i = 0; i < (uint16_t)nitems(discoveries); i++) {
		discoveries[i].hello.subsystem = NQN_DISCOVERY;
		pass(&discoveries[i], NULL, i + 1, 0);
	}
	duo_admin(&(struct duo){ 0 }, 99);
}

/* A passed host's idle connections and busy queues hold up nobody else. */
static void
pass_pressure(void)
{
	struct duo admin = { .hello.host = OTHER }, honest = { 0 };
	struct pollfd target = { .events = POLLIN };
	char port[8];

	operate("with pass host " OTHER);
	operate("with max connections 400");
	pass(&admin, NULL, 1, 0);
	snprintf(port, sizeof(port), "%u", gate_ports[0]);
	for (int i = 0; i < 900; i++)
		kit_dial(port);
	duo_open(&honest);
	duo_connect(&honest);
	for (target.fd = honest.target.fd; poll(&target, 1, 20) == 0;) {
		struct duo io = { 0 };

		pass(&io, &admin, 1, 0);
		duo_leave(&io);
	}
	duo_answer_connect(&honest, 2, 0);
	duo_status(&honest, honest.connect_id, 0);
}

/* The host's message reaches the target as it is. */
static void
send_through(struct duo *d, struct auth_message m)
{
	const struct tcp_pdu *f;
	struct buf b = { 0 };
	uint16_t id;

	auth_encode(&m, &b);
	id = end_put_auth_send(&d->host, &b, false);
	f = duo_take(d);
	CHECK(f->data_len == b.len && memcmp(f->data, b.data, b.len) == 0);
	duo_complete(d, d->taken_id);
	duo_status(d, id, 0);
	buf_free(&b);
}

static void
receive_through(struct duo *d, struct auth_message m)
{
	uint16_t id = end_put_auth_receive(&d->host);
	struct auth_message got;
	struct buf b = { 0 };

	CHECK(duo_take(d)->fields[SQE_FABRICS_TYPE] == FABRICS_AUTH_RECEIVE);
	duo_tell(d, m);
	CHECK(end_result(&d->host, id, &b).status == 0);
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
	const struct duo early = { .hello = { .queue = 1, .controller = 1 } };
	struct duo admin = { .digests = BOTH_DIGESTS }, io = { 0 },
		   stray = early;
	struct buf hidden = { 0 };

	operate("with_secret %u target.key", target_ports[0]);
	operate("with pass host " HOST);
	pass(&admin, NULL, 1, ATR);
	duo_bounces(&admin, REQUIRED);
	send_through(&admin, negotiate);
	receive_through(&admin,
	    (struct auth_message){
		.id = AUTH_CHALLENGE, .hl = 32, .challenge = value });
	/* A yes from the host's own side counts for nothing. */
	send_through(&admin, (struct auth_message){ .id = AUTH_SUCCESS1 });
	auth_encode(&negotiate, &hidden);
	hidden.data[AT_HLEN] = (uint8_t)tcp_pdu_header_len(PDU_ICREQ);
	duo_status(&admin, end_put_auth_send(&admin.host, &hidden, false),
	    NVME_INVALID_FIELD | DNR);
	duo_bounces(&admin, REQUIRED);
	duo_refused(&stray, NVME_CONNECT_PARAMETER);
	send_through(&admin,
	    (struct auth_message){
		.id = AUTH_REPLY, .hl = 32, .response = value });
	receive_through(&admin,
	    (struct auth_message){
		.id = AUTH_SUCCESS1, .hl = 32, .response = value });
	send_through(&admin, (struct auth_message){ .id = AUTH_SUCCESS2 });
	CHECK(duo_works(&admin).head ==
	    admin.host.next_id % admin.hello.entries);

	pass(&io, &admin, 1, ATR);
	send_through(&io, negotiate);
	receive_through(&io,
	    (struct auth_message){
		.id = AUTH_FAILURE1, .explanation = AUTH_FAILED });
	duo_ends(&io);
	operate("logged its authentication with the target failed");
	operate("is '.accepted == 0 and .passed_connections == 1'");
}

static void
pass_share(void)
{
	struct duo passed[2] = { { .hello.host = OTHER } }, proved = { 0 };

	operate("with pass host " OTHER);
	operate("with max connections 8");
	pass(&passed[0], NULL, 1, 0);
	pass(&passed[1], &passed[0], 1, 0);
	duo_refused(&(struct duo){ .hello.host = OTHER }, NVME_CONNECT_BUSY);
	operate("logged have used their share");
	duo_admin(&proved, 2);
	duo_works(&passed[1]);
}

const struct scene pass_scenes[] = { { "pass_host", pass_host },
	{ "pass_descriptors", pass_descriptors },
	{ "pass_pressure", pass_pressure }, { "pass_joins", pass_joins },
	{ "pass_secret", pass_secret }, { "pass_share", pass_share },
	{ NULL, NULL } };
