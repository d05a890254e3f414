/*
 * Random reads, writes and re-authentications on one queue, with both streams
 * cut at random places. Every byte and every completion must come through.
 * SEED and ROUNDS in the environment choose the runs.
 */
#include <poll.h>

#include "regress/avegated/scenario.h"

#define DEPTH 12
#define COMMANDS 120
#define DATA_MAX 300000

/* A command that is under way, as both ends know it. */
struct task {
	bool used, writes, asked;
	uint16_t id;
	uint64_t seed; /* of its data */
	size_t len, received;
};

struct run {
	struct test_queue tq;
	uint64_t random;
	struct task tasks[DEPTH];
	size_t begun, finished, renewals;
	size_t consumed; /* commands, by the SQHD that the host has seen */

	/* The transaction: Send and Receive take turns. */
	enum {
		IDLE,
		NEGOTIATE,
		CHALLENGE,
		REPLY,
		SUCCESS1,
		SUCCESS2
	} step;
	uint16_t auth_id;
	struct buf said, heard;
};

static size_t
below(struct run *r, size_t n)
{
	return (size_t)(kit_random(&r->random) % n);
}

/* Mostly small, sometimes up to the limit. */
static size_t
some(struct run *r, size_t most)
{
	size_t limit = below(r, 8) == 0 ? most : MINIMUM(most, 600);

	return 1 + below(r, limit);
}

static size_t
some_dwords(struct run *r, size_t most)
{
	return 4 * some(r, most / 4);
}

static const uint8_t *
data_of(const struct task *t, size_t offset, size_t len)
{
	static uint8_t data[DATA_MAX];

	CHECK(offset + len <= t->len);
	for (size_t i = 0; i < len; i++)
		data[i] = (uint8_t)((t->seed + offset + i) * 2654435761U >> 11);
	return data;
}

static struct task *
task_of(struct run *r, uint64_t id)
{
	for (struct task *t = r->tasks; t < r->tasks + DEPTH; t++)
		if (t->used && t->id == id)
			return t;
	errx(1, "no command has the ID %u", (unsigned int)id);
}

/* The host pads as it likes, to a multiple of what the target asked for. */
static struct endpoint *
padded(struct run *r)
{
	size_t unit = r->tq.cpda + 1U;

	r->tq.host.framing.alignment =
	    (uint8_t)(unit * (1 + below(r, 32 / unit)) - 1);
	return &r->tq.host;
}

static void
begin_task(struct run *r, struct task *t)
{
	size_t kind = below(r, 3);
	struct sqe c = ep_sqe(&r->tq.host, kind == 0 ? OP_READ : OP_WRITE, 0);

	*t = (struct task){ .used = true,
		.writes = kind != 0,
		.id = sqe_id(c.bytes),
		.seed = kit_random(&r->random),
		.len = some_dwords(r, kind == 1 ? PDU_DATA_MAX : DATA_MAX) };
	sqe_set(&c, 14, (uint32_t)t->seed);
	ep_put_command(padded(r), c, kind == 1 ? data_of(t, 0, t->len) : NULL,
	    t->len);
	r->begun++;
}

static void
next_step(struct run *r)
{
	struct prover *p = &r->tq.prover;

	buf_free(&r->said);
	if (r->step == IDLE)
		prover_negotiate(p, &r->said);
	else if (r->step == CHALLENGE)
		prover_reply(p, &r->heard, &r->said);
	else if (r->step == SUCCESS1)
		prover_finish(p, &r->heard, &r->said);
	buf_free(&r->heard);
	if (r->step >= SUCCESS1 && r->said.len == 0) {
		r->step = IDLE;
		r->renewals++;
		return;
	}
	r->step++;
	r->auth_id = r->said.len > 0 ?
	    ep_put_auth_send(padded(r), &r->said, below(r, 2)) :
	    ep_put_auth_receive(padded(r));
}

static void
supply(struct run *r, const uint8_t *r2t, uint16_t id, bool ours)
{
	size_t at = (size_t)load_le(r2t + DATA_OFFSET, 4), n;
	size_t end = at + (size_t)load_le(r2t + DATA_LENGTH, 4);

	for (; at < end; at += n) {
		n = some_dwords(r, MINIMUM(end - at, TRANSFER_MAX));
		n = below(r, 4) == 0 ? MINIMUM(end - at, TRANSFER_MAX) : n;
		ep_put_data(padded(r), PDU_H2C_DATA,
		    at + n == end ? PDU_LAST : 0, id,
		    (uint16_t)load_le(r2t + DATA_TAG, 2), at,
		    ours ? r->said.data + at : data_of(task_of(r, id), at, n),
		    n);
	}
}

/* SQHD only moves forward, and never beyond what was sent. */
static void
check_head(struct run *r, uint16_t head)
{
	size_t entries = r->tq.connect.entries;

	if (r->tq.connect.attributes & NO_FLOW) {
		CHECK(head == 0xffff);
		return;
	}
	CHECK(head < entries);
	r->consumed += (head + entries - r->consumed % entries) % entries;
	CHECK(r->consumed <= r->tq.host.next_id);
}

static void
host_takes(struct run *r, const struct tcp_pdu *f)
{
	uint16_t id = f->type == PDU_CAPSULE_RESP ?
	    cqe_of(f).id :
	    (uint16_t)load_le(f->fields + DATA_COMMAND, 2);
	bool ours = r->step != IDLE && id == r->auth_id;
	struct task *t = ours ? NULL : task_of(r, id);

	CHECK(!f->data_damaged);
	if (f->type == PDU_R2T) {
		supply(r, f->fields, id, ours);
		return;
	}
	if (f->type == PDU_C2H_DATA) {
		CHECK(f->data_at % (4 * (r->tq.hpda + 1U)) == 0);
		if (ours) {
			buf_put(&r->heard, f->data, f->data_len);
			return;
		}
		CHECK(load_le(f->fields + DATA_OFFSET, 4) == t->received);
		CHECK(memcmp(f->data, data_of(t, t->received, f->data_len),
			  f->data_len) == 0);
		t->received += f->data_len;
		if (!(f->flags & PDU_SUCCESS))
			return;
	} else {
		CHECK(f->type == PDU_CAPSULE_RESP && cqe_of(f).status == 0);
		CHECK(cqe_of(f).result == (ours ? 0 : (uint32_t)t->seed) &&
		    cqe_of(f).queue == 1);
		check_head(r, cqe_of(f).head);
	}
	if (ours) {
		next_step(r);
		return;
	}
	CHECK(t->received == t->len);
	t->used = false;
	r->finished++;
}

static void
complete(struct run *r, const struct task *t)
{
	struct test_queue *d = &r->tq;

	ep_put_response(&d->target,
	    (struct cqe){ (uint32_t)t->seed,
		d->connect.attributes & NO_FLOW ? 0xffff : d->head, 1, t->id,
		0 });
}

static void
serve_read(struct run *r, const struct task *t)
{
	bool implied = (r->tq.connect.attributes & NO_FLOW) && below(r, 2);
	uint8_t last = PDU_LAST | (implied ? PDU_SUCCESS : 0);
	size_t n;

	for (size_t at = 0; at < t->len; at += n) {
		n = below(r, 4) == 0 ? t->len - at :
				       some_dwords(r, t->len - at);
		ep_put_data(&r->tq.target, PDU_C2H_DATA,
		    at + n == t->len ? last : 0, t->id, 0, at,
		    data_of(t, at, n), n);
	}
	if (!implied)
		complete(r, t);
}

static void
target_takes(struct run *r, const struct tcp_pdu *f)
{
	struct test_queue *d = &r->tq;
	bool command = f->type == PDU_CAPSULE_CMD;
	struct task *t = task_of(r,
	    load_le(f->fields + (command ? SQE_ID : DATA_COMMAND), 2));
	size_t unit = 4 * (d->cpda + 1U);

	CHECK(!f->data_damaged);
	CHECK(f->data_len == 0 ||
	    f->data_at == (f->head_len + unit - 1) / unit * unit);
	if (command) {
		CHECK(!t->asked &&
		    f->fields[SQE_OPCODE] == (t->writes ? OP_WRITE : OP_READ));
		CHECK(SQE_DWORD(f->fields, 14) == (uint32_t)t->seed);
		t->asked = true;
		d->head = (uint16_t)((d->head + 1) % d->connect.entries);
	} else
		CHECK(f->type == PDU_H2C_DATA && t->writes &&
		    load_le(f->fields + DATA_OFFSET, 4) == t->received);
	if (!t->writes) {
		serve_read(r, t);
		return;
	}
	CHECK(memcmp(f->data, data_of(t, t->received, f->data_len),
		  f->data_len) == 0);
	if ((t->received += f->data_len) == t->len)
		complete(r, t);
	else if (command || (f->flags & PDU_LAST))
		ep_put_data(&d->target, PDU_R2T, 0, t->id,
		    (uint16_t)below(r, 3), t->received, NULL,
		    below(r, 2) ? t->len - t->received :
				  some_dwords(r, t->len - t->received));
}

static void
move(struct run *r, struct endpoint *e, short events,
    void (*takes)(struct run *, const struct tcp_pdu *))
{
	const struct tcp_pdu *f;
	size_t most = below(r, 4) == 0 ? MINIMUM(e->out.len, 30) : e->out.len;

	if (events & POLLOUT)
		CHECK(ep_push_some(e, some(r, most)));
	if (events & (POLLIN | POLLHUP | POLLERR)) {
		CHECK(ep_fill(e));
		while ((f = ep_next(e)) != NULL)
			takes(r, f);
	}
}

static void
exercise(struct run *r)
{
	struct endpoint *eps[] = { &r->tq.host, &r->tq.target };
	struct pollfd p[2];

	while (r->finished < COMMANDS || r->step != IDLE || r->renewals == 0) {
		for (struct task *t = r->tasks; t < r->tasks + DEPTH; t++)
			if (!t->used && r->begun < COMMANDS)
				begin_task(r, t);
		if (r->step == IDLE &&
		    (below(r, 20) == 0 || r->finished == COMMANDS))
			next_step(r);
		for (size_t i = 0; i < 2; i++)
			p[i] = (struct pollfd){ eps[i]->fd, POLLIN, 0 };
		/* A moment for the relay, so that it sees the cut. */
		if (below(r, 4) == 0)
			poll(p, 2, 1);
		for (size_t i = 0; i < 2; i++)
			p[i].events |= eps[i]->out.len > 0 ? POLLOUT : 0;
		CHECK(poll(p, 2, 60000) > 0);
		move(r, eps[0], p[0].revents, host_takes);
		move(r, eps[1], p[1].revents, target_takes);
	}
}

static void
play(uint64_t seed)
{
	struct run r = { .random = seed };
	struct test_queue admin = { 0 }, *d = &r.tq;

	fprintf(stderr, "SEED=%llu\n", (unsigned long long)seed);
	kit_random(&r.random);
	admin.connect.entries = (uint16_t)(2 * DEPTH + below(&r, 100));
	admin.connect.attributes = below(&r, 3) == 0 ? NO_FLOW : 0;
	d->digests = (uint8_t)below(&r, 4);
	d->hpda = (uint8_t)(below(&r, 2) * below(&r, 32));
	d->cpda = (uint8_t)(below(&r, 2) * below(&r, 32));
	d->prover.group = (uint8_t)below(&r, 2);
	if (below(&r, 2))
		kit_key("array.key", &d->prover.controller_secret);
	tq_start_admin(&admin, 1);
	tq_identify(&admin, PDU_DATA_MAX, 1);
	tq_connect_io(d, &admin, 1);
	tq_auth_io(d);
	r.consumed = d->host.next_id;
	exercise(&r);
	check_head(&r, tq_check_io(d).head);
	CHECK((d->connect.attributes & NO_FLOW) ||
	    r.consumed == d->host.next_id);
	tq_hang_up(d);
	tq_hang_up(&admin);
}

static void
property(void)
{
	const char *seed = getenv("SEED"), *rounds = getenv("ROUNDS");
	uint64_t first = seed != NULL ? kit_number(seed) : 1;

	for (size_t i = 0; i < (rounds != NULL ? kit_number(rounds) : 24); i++)
		play(first + i);
}

const struct scenario property_scenarios[] = { { "property", property },
	{ NULL, NULL } };
