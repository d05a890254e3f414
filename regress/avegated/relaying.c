/* Scenarios: PDUs pass through the gateway whole and in order. */
#include <poll.h>

#include "regress/avegated/scenario.h"

static void
negotiation(void)
{
	struct test_queue d = { .digests = BOTH_DIGESTS,
		.refused_digests = PDU_DDGST,
		.hpda = 31,
		.cpda = 5 };
	struct buf b = { 0 };

	tq_connect_admin(&d, 1);
	prover_negotiate(&d.prover, &b);
	host_send(&d.host, &b);
	ep_put_auth_receive(&d.host);
	CHECK(ep_expect(&d.host, PDU_C2H_DATA)->data_at == 128);
	CHECK(d.host.last.flags == (PDU_HDGST | PDU_LAST));
}

static void
heads(void)
{
	struct test_queue admin = { .connect.entries = 7,
		.digests = BOTH_DIGESTS },
			  io = { 0 };
	struct test_queue free_admin = { .connect.attributes = NO_FLOW },
			  free_io = { 0 };

	tq_start_admin(&admin, 1);
	tq_connect_io(&io, &admin, 1);
	tq_auth_io(&io);
	for (int i = 0; i < 20; i++) {
		struct test_queue *d = i % 2 ? &admin : &io;

		if (i % 3 == 0)
			host_prove(&d->host, &d->prover);
		CHECK(i % 3 != 0 ||
		    cqe_of(&d->host.last).head == d->host.next_id % 7);
		tq_check_io(d);
		CHECK(cqe_of(&d->host.last).head == d->host.next_id % 7);
	}
	tq_start_admin(&free_admin, 2);
	tq_connect_io(&free_io, &free_admin, 1);
	tq_auth_io(&free_io);
	CHECK(cqe_of(&free_io.host.last).head == 0xffff);
	CHECK(tq_check_io(&free_io).head == 0xffff &&
	    tq_check_io(&free_admin).head == 0xffff);
}

/* Our completion is ready while half of the target's PDU has gone out. */
static void
between_pdus(void)
{
	static uint8_t data[20000];
	struct test_queue d = { .digests = BOTH_DIGESTS }, other = { 0 };
	struct buf whole = { 0 }, b = { 0 };
	uint16_t reply;

	arc4random_buf(data, sizeof(data));
	tq_start_admin(&d, 1);
	gate_sh("rotate " HOST " new.key");
	prover_negotiate(&d.prover, &b);
	host_send(&d.host, &b);
	host_receive(&d.host, &whole);
	prover_reply(&d.prover, &whole, &b);

	ep_put_data(&d.target, PDU_C2H_DATA, PDU_LAST, 77, 0, 0, data,
	    sizeof(data));
	whole = d.target.out;
	d.target.out = (struct buf){ 0 };
	buf_put(&d.target.out, whole.data, 1000);
	ep_flush(&d.target);
	CHECK(ep_fill(&d.host));
	reply = ep_put_auth_send(&d.host, &b, false);
	ep_flush(&d.host);
	gate_sh("logged 'the AVE said no'");
	kit_key("new.key", &other.prover.secret);
	tq_start_admin(&other, 2);

	buf_put(&d.target.out, whole.data + 1000, whole.len - 1000);
	ep_flush(&d.target);
	CHECK(memcmp(ep_expect(&d.host, PDU_C2H_DATA)->data, data,
		  sizeof(data)) == 0);
	tq_status(&d, reply, 0);
	tq_expect_failure1(&d, AUTH_FAILED);
	tq_expect_close(&d);
}

/* It is for the ends to find damaged data, so it must stay damaged. */
static void
damage(void)
{
	static const uint8_t data[512] = { 0xff };
	struct test_queue d = { .digests = BOTH_DIGESTS };
	struct buf b = { 0 };

	tq_start_admin(&d, 1);
	d.host.framing.alignment = 31;
	ep_put_command(&d.host, ep_sqe(&d.host, OP_WRITE, 0), data,
	    sizeof(data));
	d.host.out.data[200] ^= 1;
	CHECK(tq_target_recv(&d)->data_damaged);
	prover_negotiate(&d.prover, &b);
	ep_put_auth_send(&d.host, &b, false);
	d.host.out.data[d.host.out.len - 9] ^= 1;
	tq_status(&d, d.host.next_id, NVME_TRANSPORT_ERROR);

	/* A completion's SQHD is to be changed, but its digest is wrong. */
	ep_put_response(&d.target, (struct cqe){ .id = 1 });
	d.target.out.data[PDU_COMMON_LEN] ^= 1;
	ep_flush(&d.target);
	tq_expect_close(&d);
}

/* Sends what is in "out" until no more is taken. Returns the whole copies sent.
 */
static size_t
fill_socket(struct endpoint *e)
{
	struct pollfd p = { e->fd, POLLOUT, 0 };
	struct buf copy = { 0 };
	size_t copies = 0;

	buf_put(&copy, e->out.data, e->out.len);
	while (poll(&p, 1, 1000) == 1) {
		CHECK(ep_push(e));
		if (e->out.len == 0) {
			buf_put(&e->out, copy.data, copy.len);
			copies++;
		}
		/* Far more than the kernel's buffers hold. */
		CHECK(copies * copy.len < (size_t)128 << 20);
	}
	buf_free(&copy);
	return copies;
}

static void
pauses(struct endpoint *from, struct endpoint *to, enum tcp_pdu_type type)
{
	for (size_t copies = fill_socket(from); copies > 0; copies--)
		CHECK(!ep_expect(to, type)->data_damaged);
}

static void
slow_side(void)
{
	static uint8_t data[TRANSFER_MAX];
	struct test_queue down = { .digests = BOTH_DIGESTS }, up = down,
			  own = { 0 }, other = { 0 };

	arc4random_buf(data, sizeof(data));
	tq_start_admin(&other, 1);
	tq_start_admin(&down, 2);
	ep_put_data(&down.target, PDU_C2H_DATA, 0, 1, 0, 0, data, sizeof(data));
	pauses(&down.target, &down.host, PDU_C2H_DATA);
	tq_start_admin(&up, 3);
	ep_put_data(&up.host, PDU_H2C_DATA, 0, 1, 0, 0, data, sizeof(data));
	pauses(&up.host, &up.target, PDU_H2C_DATA);
	/* A host that does not read what the gateway itself answers. */
	tq_start_admin(&own, 4);
	for (int i = 0; i < 1000; i++)
		ep_put_auth_receive(&own.host);
	fill_socket(&own.host);
	tq_check_io(&other);
}

/* Admin commands beyond WATCHED_MAX wait, and are not lost. */
static void
many_commands(void)
{
	struct test_queue d = { .connect.entries = 1024 };
	uint16_t first;

	tq_start_admin(&d, 1);
	first = d.host.next_id + 1;
	for (int i = 0; i < 600; i++)
		ep_put_command(&d.host, ep_sqe(&d.host, OP_KEEP_ALIVE, 0), NULL,
		    0);
	for (uint16_t id = first; id <= d.host.next_id; id++) {
		CHECK(sqe_id(tq_target_recv(&d)->fields) == id);
		tq_complete(&d, id);
		tq_status(&d, id, 0);
	}
}

const struct scenario relaying_scenarios[] = { { "negotiation", negotiation },
	{ "heads", heads }, { "between_pdus", between_pdus },
	{ "damage", damage }, { "slow_side", slow_side },
	{ "many_commands", many_commands }, { NULL, NULL } };
