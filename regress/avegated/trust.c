/* The target trusts its peer entirely, so what must never reach it. */
#include "regress/avegated/scene.h"

#define REQUIRED (NVME_AUTH_REQUIRED | DNR)
#define SEQUENCE NVME_SEQUENCE_ERROR

static const struct hello intruder = { OTHER, ARRAY, 0, CNTLID_DYNAMIC, 32, 0 };

/* At each step of a transaction, every other command ends at the gateway. */
static void
probe_transaction(struct duo *d)
{
	struct buf in = { 0 }, out = { 0 };

	kit_key("array.key", &d->prover.controller_secret);
	prover_negotiate(&d->prover, &out);
	for (int round = 0; round < 2; round++) {
		duo_bounces(d, REQUIRED);
		duo_status(d, end_put_connect(&d->host, &intruder),
		    SEQUENCE | DNR);
		host_send(&d->host, &out);
		duo_bounces(d, REQUIRED);
		host_receive(&d->host, &in);
		(round == 0 ? prover_reply : prover_finish)(&d->prover, &in,
		    &out);
	}
	duo_bounces(d, REQUIRED);
	duo_leave(d);
}

static void
before_proof(void)
{
	struct duo early = { 0 }, unproved = { .digests = BOTH_DIGESTS },
		   admin = { 0 }, io = { 0 };

	duo_open(&early);
	duo_bounces(&early, SEQUENCE | DNR);
	duo_status(&early, end_put_auth_receive(&early.host), SEQUENCE | DNR);
	duo_leave(&early);
	duo_reach(&unproved, 1);
	probe_transaction(&unproved);

	duo_admin(&admin, 2);
	duo_hold(&io, &admin, 1);
	probe_transaction(&io);
	/* One way, the AVE's yes is not enough: the host must fetch Success1.
	 */
	io = (struct duo){ 0 };
	duo_hold(&io, &admin, 1);
	CHECK(duo_reply(&io).status == 0);
	duo_bounces(&io, REQUIRED);
	duo_leave(&io);
}

/* All in one segment, before any answer. */
static void
pipelined(void)
{
	struct duo d = { 0 };
	struct end *h = &d.host;

	duo_dial(&d);
	d.connect_id = end_put_connect(h, &d.hello);
	end_put_connect(h, &intruder);
	for (int i = 0; i < 300; i++)
		end_put_command(h, end_sqe(h, OP_READ, 0), NULL, 512);
	end_flush(h);
	duo_accept(&d);
	duo_answer_connect(&d, 1, 0);
	end_expect(h, PDU_ICRESP);
	duo_status(&d, 1, 0);
	duo_status(&d, 2, SEQUENCE | DNR);
	for (uint16_t id = 3; id <= h->next_id; id++)
		duo_status(&d, id, REQUIRED);
	duo_leave(&d);
}

/* Whatever else the host puts in its Connect, the target gets ours. */
static void
fresh_connect(void)
{
	struct duo d = { 0 };
	uint8_t *sqe, *data;

	duo_open(&d);
	d.host.framing.alignment = 31;
	d.connect_id = end_put_connect(&d.host, &d.hello);
	sqe = d.host.out.data + PDU_COMMON_LEN;
	data = d.host.out.data + 128;
	memset(sqe + 5, 'x', 19);
	memset(sqe + 56, 'x', 8 + 56);
	memset(data + 18, 'x', CONNECT_SUBNQN - 18);
	memcpy(data + CONNECT_HOSTNQN + sizeof(HOST), OTHER, sizeof(OTHER));
	memset(data + 768, 'x', 256);
	duo_answer_connect(&d, 1, 0);
	duo_status(&d, d.connect_id, 0);
	duo_leave(&d);
}

static void
one_connect(void)
{
	struct duo refused = { 0 }, unknown = { .hello.subsystem = OTHER },
		   admin = { 0 }, io = { 0 };
	struct duo stranger = { .hello.subsystem = NQN_DISCOVERY };
	struct cqe c;
	uint16_t last;

	duo_open(&refused);
	duo_connect(&refused);
	duo_answer_connect(&refused, 0x10200, NVME_CONNECT_HOST | DNR);
	c = end_result(&refused.host, refused.connect_id, NULL);
	CHECK(c.status == (NVME_CONNECT_HOST | DNR) && c.result == 0x10200);
	operate("logged does not allow this host");
	operate("await has_metric refusals_total cause target 1");
	duo_status(&refused, end_put_connect(&refused.host, &intruder),
	    SEQUENCE);
	duo_bounces(&refused, SEQUENCE);
	duo_leave(&refused);

	duo_open(&unknown);
	duo_connect(&unknown);
	duo_status(&unknown, unknown.connect_id, NVME_CONNECT_PARAMETER | DNR);
	duo_status(&unknown, end_put_connect(&unknown.host, &intruder),
	    SEQUENCE);
	duo_leave(&unknown);

	duo_admin(&admin, 1);
	duo_status(&admin, end_put_connect(&admin.host, &intruder),
	    SEQUENCE | DNR);
	duo_works(&admin);
	duo_open(&stranger);
	duo_connect(&stranger);
	duo_answer_connect(&stranger, 2, 0);
	duo_status(&stranger, stranger.connect_id, 0);
	duo_status(&stranger, end_put_connect(&stranger.host, &intruder),
	    SEQUENCE | DNR);
	duo_leave(&stranger);

	/* The last command fails as the target's Connect did. */
	duo_hold(&io, &admin, 1);
	last = host_prove_all_but_last(&io.host, &io.prover);
	duo_answer_connect(&io, 0, NVME_CONNECT_BUSY);
	duo_status(&io, last, NVME_CONNECT_BUSY);
	duo_status(&io, end_put_auth_receive(&io.host), NVME_CONNECT_BUSY);
	/* A host that has not heeded that is closed at its first I/O. */
	end_put_command(&io.host, end_sqe(&io.host, OP_READ, 0), NULL, 512);
	duo_ends(&io);
}

static void
target_with_secrets(void)
{
	struct duo d = { 0 };

	duo_open(&d);
	duo_connect(&d);
	duo_answer_connect(&d, 1 | ATR, 0);
	duo_status(&d, d.connect_id, NVME_CONNECT_BUSY);
	duo_status(&d, end_put_auth_receive(&d.host), NVME_INTERNAL_ERROR);
	duo_leave(&d);
	operate("logged 'its listener has no \"secret\"'");
}

/* Ways to hide a Connect in one PDU. */
static const struct trick {
	const char *logged;
	uint8_t type, opcode, sgl;
	int32_t claimed; /* by how much its length field falls short */
	uint32_t offset, size;
} tricks[] = {
	{ "SGL and PLEN disagree", PDU_CAPSULE_CMD, OP_WRITE, SGL_IN_CAPSULE,
	    1096, 0, 2048 },
	{ "SGL and PLEN disagree", PDU_CAPSULE_CMD, OP_WRITE, SGL_IN_CAPSULE,
	    -512, 0, 2048 },
	{ "SGL and PLEN disagree", PDU_CAPSULE_CMD, OP_WRITE, SGL_IN_CAPSULE,
	    -512, 0, 0 },
	{ "SGL and PLEN disagree", PDU_CAPSULE_CMD, OP_WRITE, SGL_TRANSPORT, 0,
	    0, 2048 },
	{ "SGL and PLEN disagree", PDU_CAPSULE_CMD, OP_WRITE, 0x00, 0, 0,
	    2048 },
	{ "does not describe", PDU_CAPSULE_CMD, OP_WRITE, 0x31, 0, 0, 2048 },
	{ "does not describe", PDU_CAPSULE_CMD, OP_WRITE, SGL_IN_CAPSULE, 0,
	    512, 2048 },
	{ "writes nothing", PDU_CAPSULE_CMD, OP_READ, SGL_IN_CAPSULE, 0, 0,
	    2048 },
	{ "too large for the target", PDU_CAPSULE_CMD, OP_WRITE, SGL_IN_CAPSULE,
	    0, 0, 32768 },
	{ "DATAL and PLEN disagree", PDU_H2C_DATA, 0, 0, 1096, 0, 2048 },
	{ "DATAL and PLEN disagree", PDU_H2C_DATA, 0, 0, -4, 0, 2048 },
	{ "longer than MAXH2CDATA", PDU_H2C_DATA, 0, 0, 0, 0,
	    TRANSFER_MAX + 4 },
};

static void
put_trick(struct end *h, const struct trick *t)
{
	struct end inner = { .framing = h->framing };
	struct sqe c = end_sqe(h, t->opcode, 0);
	uint32_t claimed = t->size - (uint32_t)t->claimed;

	end_put_connect(&inner, &intruder);
	buf_zeros(&inner.out, t->size);
	c.bytes[SQE_SGL_TYPE] = t->sgl;
	store_le(c.bytes + SQE_SGL_OFFSET, 8, t->offset);
	store_le(c.bytes +
		(t->type == PDU_CAPSULE_CMD ? SQE_SGL_LENGTH : DATA_LENGTH),
	    4, claimed);
	end_put(h,
	    &(struct tcp_pdu){ .type = t->type,
		.fields = c.bytes,
		.data = inner.out.data,
		.data_len = t->size });
	buf_free(&inner.out);
}

static void
is_terminated(struct duo *d, const char *logged)
{
	end_expect(&d->host, PDU_C2H_TERM_REQ);
	duo_ends(d);
	operate("logged \"%s\"", logged);
}

static void
lengths(void)
{
	struct duo admin = { 0 };

	duo_admin(&admin, 1);
	for (size_t i = 0; i < nitems(tricks); i++) {
		struct duo io = { .digests = i % 4 };

		duo_hold(&io, &admin, 1);
		duo_join(&io);
		put_trick(&io.host, &tricks[i]);
		is_terminated(&io, tricks[i].logged);
		duo_works(&admin);
	}
	operate("await has_metric faults_total by host %zu", nitems(tricks));
}

/* A stranger gets no benefit of the doubt. */
static void
stranger_lengths(void)
{
	static const struct trick small[] = {
		{ "too large for the target", PDU_CAPSULE_CMD, OP_SET_FEATURES,
		    SGL_IN_CAPSULE, 0, 0, 2048 },
		{ "no R2T asked for", PDU_H2C_DATA, 0, 0, 0, 0, 2048 },
	};

	for (size_t i = 0; i < nitems(small); i++) {
		struct duo d = { .hello.subsystem = NQN_DISCOVERY };

		duo_open(&d);
		duo_connect(&d);
		duo_answer_connect(&d, 1, 0);
		duo_status(&d, d.connect_id, 0);
		put_trick(&d.host, &small[i]);
		is_terminated(&d, small[i].logged);
	}
}

/* What the target says fits in a capsule may hold any bytes, even a PDU's. */
static void
large_capsule(void)
{
	const struct trick honest = { "", PDU_CAPSULE_CMD, OP_WRITE,
		SGL_IN_CAPSULE, 0, 0, 32768 };

	for (uint16_t twice = 0; twice < 2; twice++) {
		struct duo admin = { 0 }, io = { 0 };

		duo_admin(&admin, 1 + twice);
		/* From another relay, the Connect may overtake the news. */
		duo_hold(&io, &admin, 1);
		duo_identify(&admin, honest.size, 1 + twice);
		duo_join(&io);
		put_trick(&io.host, &honest);
		if (twice)
			is_terminated(&io, "too large for the target");
		else
			CHECK(duo_take(&io)->data_len == honest.size);
	}
}

/* nvmet has one limit for both kinds of queue, which may be under 8 KiB. */
static void
small_capsule(void)
{
	struct trick t = { "too large for the target", PDU_CAPSULE_CMD,
		OP_WRITE, SGL_IN_CAPSULE, 0, 0, 0 };

	for (uint16_t told = 0; told < 2; told++) {
		struct duo admin = { 0 }, io = { 0 }, *both[] = { &io, &admin };

		duo_admin(&admin, 1 + told);
		if (told)
			duo_identify(&admin, 4096, 1);
		duo_hold(&io, &admin, 1);
		duo_join(&io);
		for (size_t i = 0; i < nitems(both); i++) {
			t.size = told ? 4096 : CONNECT_DATA_LEN;
			put_trick(&both[i]->host, &t);
			CHECK(duo_take(both[i])->data_len == t.size);
			t.size += 512;
			put_trick(&both[i]->host, &t);
			end_flush(&both[i]->host);
			end_expect_eof(&both[i]->target);
			is_terminated(both[i], t.logged);
		}
	}
}

/* A target that takes four bytes too many would find a command at PLEN. */
static void
slipped_digest(void)
{
	static uint8_t data[0x480204 - 72 - DIGEST_LEN] = { 0xff };

	for (uint8_t padding = 0; padding < 32; padding += 31) {
		struct duo d = { .hello.subsystem = NQN_DISCOVERY,
			.digests = PDU_DDGST };

		duo_open(&d);
		duo_connect(&d);
		duo_answer_connect(&d, 1, 0);
		duo_status(&d, d.connect_id, 0);
		d.host.framing.alignment = padding;
		end_put_command(&d.host, end_sqe(&d.host, OP_SET_FEATURES, 0),
		    data, sizeof(data));
		d.host.out.len = 256;
		end_flush(&d.host);
		end_expect_eof(&d.target);
		is_terminated(&d, "PLEN could be taken");
	}
}

static void
padding(void)
{
	static const uint8_t data[64] = "the data", zeros[256];
	struct duo admin = { 0 };
	const struct tcp_pdu *f;

	duo_admin(&admin, 1);
	for (uint8_t cpda = 0; cpda < 16; cpda += 7) {
		struct duo io = { .cpda = cpda };
		size_t unit = 4 * ((size_t)cpda + 1);

		duo_hold(&io, &admin, 1);
		duo_join(&io);
		io.host.framing.alignment = 31;
		end_put_command(&io.host, end_sqe(&io.host, OP_WRITE, 0), data,
		    sizeof(data));
		memset(io.host.out.data + 72, 'x', 128 - 72);
		f = duo_take(&io);
		CHECK(f->data_at == (72 + unit - 1) / unit * unit);
		CHECK(memcmp(f->data, data, sizeof(data)) == 0 &&
		    f->data_len == sizeof(data));
		CHECK(memcmp(f->fields + NVME_COMMAND_LEN, zeros,
			  f->data_at - 72) == 0);
		end_put_data(&io.host, PDU_H2C_DATA, PDU_LAST, 1, 1, 0, data,
		    sizeof(data));
		end_flush(&io.host);
		f = end_expect(&io.target, PDU_H2C_DATA);
		CHECK(f->data_at == (24 + unit - 1) / unit * unit &&
		    f->flags == PDU_LAST);

		/* Nothing but padding. */
		end_put_command(&io.host, end_sqe(&io.host, OP_READ, 0), NULL,
		    512);
		buf_zeros(&io.host.out, 128);
		io.host.out.data[AT_PDO] = io.host.out.data[AT_PLEN] = 200;
		is_terminated(&io, "longer than its header");
	}
}

static void
foreign_controller(void)
{
	struct duo admin = { 0 }, unproved = { 0 };
	const struct duo strays[] = {
		{ .hello = { .queue = 1, .controller = 9 } },
		{ .hello = { .queue = 1, .controller = 2 } },
		{ .hello = { .queue = 1, .controller = 1, .host = OTHER } },
		{ .hello = { .queue = 1,
		      .controller = 1,
		      .subsystem = FAMILY "1" } },
		{ .hello = { .queue = 1, .controller = 1 }, .route = 1 },
	};

	operate("with subsystem prefix " FAMILY " psk family.psk");
	duo_admin(&admin, 1);
	duo_reach(&unproved, 2);
	for (size_t i = 0; i < nitems(strays); i++) {
		struct duo d = strays[i];

		duo_refused(&d, NVME_CONNECT_PARAMETER);
	}
	duo_refused(&(struct duo){ .hello = { .queue = 1,
				       .controller = 1,
				       .subsystem = NQN_DISCOVERY } },
	    NVME_CONNECT_PARAMETER | DNR);
}

static void
admin_ends(void)
{
	for (int by_target = 0; by_target < 2; by_target++) {
		struct duo admin = { 0 }, io[6] = { 0 };

		duo_admin(&admin, 1);
		for (uint16_t i = 0; i < (uint16_t)nitems(io); i++) {
			duo_hold(&io[i], &admin, i + 1);
			if (i % 2)
				duo_join(&io[i]);
		}
		end_close(by_target ? &admin.target : &admin.host);
		end_expect_eof(by_target ? &admin.host : &admin.target);
		for (size_t i = 0; i < nitems(io); i++)
			duo_ends(&io[i]);
		duo_refused(&(struct duo){ .hello = { .queue = 1,
					       .controller = 1 } },
		    NVME_CONNECT_PARAMETER);
	}
}

/* As after a target's restart, which ends its connections without a word. */
static void
reused_number(void)
{
	struct duo old = { 0 }, held = { 0 }, proved = { 0 },
		   new = { .hello.host = OTHER }, io = { 0 };

	duo_admin(&old, 1);
	duo_hold(&held, &old, 1);
	duo_hold(&proved, &old, 2);
	CHECK(duo_reply(&proved).status == 0);
	duo_admin(&new, 1);
	duo_ends(&held);
	duo_ends(&proved);
	operate("stop_authenticator");
	operate("start_authenticator");
	operate("await is '.controllers == 2'");
	duo_refused(&(struct duo){ .hello = { .queue = 1, .controller = 1 } },
	    NVME_CONNECT_PARAMETER);
	duo_hold(&io, &new, 1);
	duo_join(&io);
}

static void
bad_headers(void)
{
	static const struct {
		size_t at;
		uint8_t value, fault;
		const char *logged;
	} edits[] = {
		{ AT_TYPE, 0x0a, FAULT_HEADER_FIELD, "header is invalid" },
		{ AT_TYPE, PDU_CAPSULE_RESP, FAULT_HEADER_FIELD,
		    "header is invalid" },
		{ AT_HLEN, 24, FAULT_HEADER_FIELD, "header is invalid" },
		{ AT_FLAGS, 0, FAULT_HEADER_FIELD, "header is invalid" },
		{ AT_PLEN, 8, FAULT_HEADER_FIELD, "header is invalid" },
		{ 50, 1, FAULT_HEADER_DIGEST, "header digest is wrong" },
	};
	struct duo admin = { 0 }, again = { 0 }, quitter = { 0 };

	duo_admin(&admin, 1);
	for (size_t i = 0; i < nitems(edits); i++) {
		struct duo io = { .digests = BOTH_DIGESTS };

		duo_hold(&io, &admin, 1);
		duo_join(&io);
		end_put_command(&io.host, end_sqe(&io.host, OP_READ, 0), NULL,
		    512);
		io.host.out.data[edits[i].at] = edits[i].value;
		CHECK(end_expect(&io.host, PDU_C2H_TERM_REQ)->fields[0] ==
		    edits[i].fault);
		duo_ends(&io);
		operate("logged \"%s\"", edits[i].logged);
	}
	duo_admin(&again, 2);
	end_put_init(&again.host, PDU_ICREQ, again.host.framing, 0);
	is_terminated(&again, "out of turn");
	duo_admin(&quitter, 3);
	end_put_data(&quitter.host, PDU_H2C_TERM_REQ, 0, 1, 0, 0, "12345678",
	    8);
	duo_ends(&quitter);
	duo_works(&admin);
}

const struct scene trust_scenes[] = { { "before_proof", before_proof },
	{ "pipelined", pipelined }, { "fresh_connect", fresh_connect },
	{ "one_connect", one_connect },
	{ "target_with_secrets", target_with_secrets }, { "lengths", lengths },
	{ "stranger_lengths", stranger_lengths },
	{ "large_capsule", large_capsule }, { "small_capsule", small_capsule },
	{ "slipped_digest", slipped_digest }, { "padding", padding },
	{ "foreign_controller", foreign_controller },
	{ "admin_ends", admin_ends }, { "reused_number", reused_number },
	{ "bad_headers", bad_headers }, { NULL, NULL } };
