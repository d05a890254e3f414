/* The stream stays whole. */
#include <poll.h>

#include "regress/avegated/scene.h"

static void
negotiation(void)
{
	struct duo d = { .digests = BOTH_DIGESTS,
		.refused_digests = PDU_DDGST,
		.hpda = 31,
		.cpda = 5 };
	struct buf b = { 0 };

	duo_reach(&d, 1);
	prover_negotiate(&d.prover, &b);
	host_send(&d.host, &b);
	end_put_auth_receive(&d.host);
	CHECK(end_expect(&d.host, PDU_C2H_DATA)->data_at == 128);
	CHECK(d.host.last.flags == (PDU_HDGST | PDU_LAST));
}

static void
heads(void)
{
	struct duo admin = { .hello.entries = 7, .digests = BOTH_DIGESTS },
		   io = { 0 };
	struct duo free_admin = { .hello.attributes = NO_FLOW },
		   free_io = { 0 };

	duo_admin(&admin, 1);
	duo_hold(&io, &admin, 1);
	duo_join(&io);
	for (int i = 0; i < 20; i++) {
		struct duo *d = i % 2 ? &admin : &io;

		if (i % 3 == 0)
			host_prove(&d->host, &d->prover);
		CHECK(i % 3 != 0 ||
		    cqe_of(&d->host.last).head == d->host.next_id % 7);
		duo_works(d);
		CHECK(cqe_of(&d->host.last).head == d->host.next_id % 7);
	}
	duo_admin(&free_admin, 2);
	duo_hold(&free_io, &free_admin, 1);
	duo_join(&free_io);
	CHECK(cqe_of(&free_io.host.last).head == 0xffff);
	CHECK(duo_works(&free_io).head == 0xffff &&
	    duo_works(&free_admin).head == 0xffff);
}

/* Our completion is ready while half of the target's PDU has gone out. */
static void
between_pdus(void)
{
	static uint8_t data[20000];
	struct duo d = { .digests = BOTH_DIGESTS }, other = { 0 };
	struct buf whole = { 0 }, b = { 0 };
	uint16_t reply;

	arc4random_buf(data, sizeof(data));
	duo_admin(&d, 1);
	operate("rotate " HOST " new.key");
	prover_negotiate(&d.prover, &b);
	host_send(&d.host, &b);
	host_receive(&d.host, &whole);
	prover_reply(&d.prover, &whole, &b);

	end_put_data(&d.target, PDU_C2H_DATA, PDU_LAST, 77, 0, 0, data,
	    sizeof(data));
	whole = d.target.out;
	d.target.out = (struct buf){ 0 };
	buf_put(&d.target.out, whole.data, 1000);
	end_flush(&d.target);
	CHECK(end_fill(&d.host));
	reply = end_put_auth_send(&d.host, &b, false);
	end_flush(&d.host);
	operate("logged 'the AVE said no'");
	kit_key("new.key", &other.prover.secret);
	duo_admin(&other, 2);

	buf_put(&d.target.out, whole.data + 1000, whole.len - 1000);
	end_flush(&d.target);
	CHECK(memcmp(end_expect(&d.host, PDU_C2H_DATA)->data, data,
		  sizeof(data)) == 0);
	duo_status(&d, reply, 0);
	duo_failure(&d, AUTH_FAILED);
	duo_ends(&d);
}

/* It is for the ends to find damaged data, so it must stay damaged. */
static void
damage(void)
{
	static const uint8_t data[512] = { 0xff };
	struct duo d = { .digests = BOTH_DIGESTS };
	struct buf b = { 0 };

	duo_admin(&d, 1);
	d.host.framing.alignment = 31;
	end_put_command(&d.host, end_sqe(&d.host, OP_WRITE, 0), data,
	    sizeof(data));
	d.host.out.data[200] ^= 1;
	CHECK(duo_take(&d)->data_damaged);
	prover_negotiate(&d.prover, &b);
	end_put_auth_send(&d.host, &b, false);
	d.host.out.data[d.host.out.len - 9] ^= 1;
	duo_status(&d, d.host.next_id, NVME_TRANSPORT_ERROR);

	/* A completion's SQHD is to be changed, but its digest is wrong. */
	end_put_response(&d.target, (struct cqe){ .id = 1 });
	d.target.out.data[PDU_COMMON_LEN] ^= 1;
	end_flush(&d.target);
	duo_ends(&d);
}

/* Writes the PDU in "out" over and over, until no more is taken. */
static size_t
stuff(struct end *e)
{
	struct pollfd p = { e->fd, POLLOUT, 0 };
	size_t total = 0, at;
	ssize_t n;

	while (poll(&p, 1, 1000) == 1) {
		at = total % e->out.len;
		if ((n = send(e->fd, e->out.data + at, e->out.len - at,
			 MSG_DONTWAIT)) > 0)
			total += (size_t)n;
		/* Far more than the kernel's buffers hold. */
		CHECK(total < (size_t)128 << 20);
	}
	return total;
}

static void
pauses(struct end *from, struct end *to, enum tcp_pdu_type type)
{
	size_t total = stuff(from), len = from->out.len;

	from->out.len = 0;
	for (size_t i = 0; i < total / len; i++)
		CHECK(!end_expect(to, type)->data_damaged);
}

static void
slow_side(void)
{
	static uint8_t data[TRANSFER_MAX];
	struct duo down = { .digests = BOTH_DIGESTS }, up = down, own = { 0 },
		   other = { 0 };

	arc4random_buf(data, sizeof(data));
	duo_admin(&other, 1);
	duo_admin(&down, 2);
	end_put_data(&down.target, PDU_C2H_DATA, 0, 1, 0, 0, data,
	    sizeof(data));
	pauses(&down.target, &down.host, PDU_C2H_DATA);
	duo_admin(&up, 3);
	end_put_data(&up.host, PDU_H2C_DATA, 0, 1, 0, 0, data, sizeof(data));
	pauses(&up.host, &up.target, PDU_H2C_DATA);
	/* A host that does not read what the gateway itself answers. */
	duo_admin(&own, 4);
	for (int i = 0; i < 1000; i++)
		end_put_auth_receive(&own.host);
	stuff(&own.host);
	duo_works(&other);
}

/* More admin commands than the gateway watches at once are only made to wait.
 */
static void
many_commands(void)
{
	struct duo d = { .hello.entries = 1024 };
	uint16_t first;

	duo_admin(&d, 1);
	first = d.host.next_id + 1;
	for (int i = 0; i < 600; i++)
		end_put_command(&d.host, end_sqe(&d.host, OP_KEEP_ALIVE, 0),
		    NULL, 0);
	for (uint16_t id = first; id <= d.host.next_id; id++) {
		CHECK(sqe_id(duo_take(&d)->fields) == id);
		duo_complete(&d, id);
		duo_status(&d, id, 0);
	}
}

const struct scene relaying_scenes[] = { { "negotiation", negotiation },
	{ "heads", heads }, { "between_pdus", between_pdus },
	{ "damage", damage }, { "slow_side", slow_side },
	{ "many_commands", many_commands }, { NULL, NULL } };
