/*
 * An NVMe/TCP host for benchmarks. It authenticates with host.key if asked to.
 * $HOST_TLS has it use TLS; see endpoint.h.
 *   ioload PORT read|write BYTES QUEUES DEPTH SECONDS
 *	prints commands a second, and the 99th percentile in microseconds
 *   ioload PORT crowd QUEUES GROUP
 *	runs crowd.sh, authenticates that many at once, and prints the ms
 *   ioload PORT idle QUEUES COMMAND
 *	runs the command while that many, each used once, are open
 *   ioload PORT revoke QUEUES COMMAND
 *	opens that many as another host, with other.key, runs the command, and
 *	prints the ms from its start until all are closed
 */
#include <poll.h>
#include <signal.h>

#include "regress/tools/endpoint.h"

#define HOST "nqn.2026-01.org.example:host"
#define ARRAY "nqn.2026-01.org.example:array"
#define OTHER "nqn.2026-01.org.example:other"
#define DEPTH_MAX 127
#define QUEUES_MAX 16
#define LATENCY_MAX 1000000

struct load {
	bool writes;
	size_t bytes, depth;
	int64_t began[QUEUES_MAX][DEPTH_MAX];
	uint32_t latencies[LATENCY_MAX + 1];
	uint64_t done;
};

static const uint8_t payload[1 << 20];
static struct load_host host = { .prover = {
				     HOST, ARRAY, .hash = HASH_SHA256 } };

/* Returns Connect's result. */
static uint32_t
reach(struct endpoint *e, uint16_t queue, uint16_t controller)
{
	struct cqe c;

	load_host_open(&host, e);
	c = ep_result(e,
	    ep_put_connect(e,
		&(struct connect_args){ host.prover.host, ARRAY, queue,
		    controller, DEPTH_MAX + 1, 0 }),
	    NULL);
	CHECK(c.status == 0);
	return c.result;
}

static uint16_t
open_queue(struct endpoint *e, uint16_t queue, uint16_t controller)
{
	uint32_t result = reach(e, queue, controller);

	if (result & CONNECT_WANTS_AUTH)
		host_prove(e, &host.prover);
	return (uint16_t)result;
}

static struct endpoint *
open_queues(size_t count, bool prove)
{
	struct endpoint *eps = calloc(count + 1, sizeof(*eps));
	uint16_t controller;

	CHECK(eps != NULL);
	controller = open_queue(&eps[count], 0, CNTLID_DYNAMIC);
	for (size_t i = 0; i < count; i++)
		if (prove)
			open_queue(&eps[i], (uint16_t)(i + 1), controller);
		else
			reach(&eps[i], (uint16_t)(i + 1), controller);
	return eps;
}

static void
submit(const struct load *l, struct endpoint *e, uint16_t id)
{
	e->next_id = (uint16_t)(id - 1);
	ep_put_command(e, ep_sqe(e, l->writes ? OP_WRITE : OP_READ, 0),
	    l->writes && l->bytes <= PDU_DATA_MAX ? payload : NULL, l->bytes);
}

static void
take(struct load *l, struct endpoint *e, int64_t *began)
{
	int64_t now = clock_now();
	const struct tcp_pdu *f;
	uint16_t id;

	while ((f = ep_next(e)) != NULL) {
		if (f->type == PDU_R2T) {
			id = (uint16_t)load_le(f->fields + DATA_COMMAND, 2);
			ep_put_data(e, PDU_H2C_DATA, PDU_LAST, id, id, 0,
			    payload, l->bytes);
		} else if (f->type == PDU_CAPSULE_RESP) {
			CHECK(cqe_of(f).status == 0 &&
			    (id = cqe_of(f).id) < l->depth);
			l->latencies[MINIMUM(now - began[id], LATENCY_MAX)]++;
			l->done++;
			began[id] = now;
			submit(l, e, id);
		} else
			CHECK(f->type == PDU_C2H_DATA &&
			    f->data_len == l->bytes);
	}
}

static size_t
percentile(const struct load *l)
{
	uint64_t seen = 0;
	size_t at = 0;

	while ((seen += l->latencies[at]) < l->done - l->done / 100)
		at++;
	return at;
}

static volatile sig_atomic_t stopped;

static void
on_signal(int number)
{
	stopped = 1;
}

static void
run(struct load *l, size_t queues, double seconds)
{
	struct endpoint *eps = open_queues(queues, true);
	struct pollfd p[QUEUES_MAX];
	int64_t start = clock_now();

	CHECK(queues <= QUEUES_MAX && l->depth <= DEPTH_MAX &&
	    l->bytes <= sizeof(payload));
	signal(SIGTERM, on_signal);
	for (size_t q = 0; q < queues; q++) {
		for (uint16_t id = 0; id < (uint16_t)l->depth; id++) {
			l->began[q][id] = start;
			submit(l, &eps[q], id);
		}
	}
	while (!stopped && (double)(clock_now() - start) < seconds * SECOND) {
		for (size_t q = 0; q < queues; q++) {
			CHECK(ep_push(&eps[q]));
			p[q] = (struct pollfd){ eps[q].fd,
				POLLIN | (eps[q].out.len > 0 ? POLLOUT : 0),
				0 };
		}
		if (poll(p, queues, 60000) == -1)
			continue;
		for (size_t q = 0; q < queues; q++) {
			if (p[q].revents & ~POLLOUT) {
				CHECK(ep_fill(&eps[q]));
				take(l, &eps[q], l->began[q]);
			}
		}
	}
	printf("%.0f %zu\n",
	    (double)l->done * SECOND / (double)(clock_now() - start),
	    percentile(l));
}

/* Each step is sent on every queue before any answer is awaited. */
static void
crowd(size_t count, uint8_t group)
{
	struct endpoint *eps = open_queues(count, false), *e;
	struct prover *provers = calloc(count, sizeof(*provers));
	struct buf in = { 0 }, out = { 0 };
	int64_t start;

	CHECK(provers != NULL);
	kit_run("sh crowd.sh");
	start = clock_now();
	for (size_t i = 0; i < count; i++) {
		provers[i] = host.prover;
		provers[i].group = group;
		prover_negotiate(&provers[i], &out);
		ep_put_auth_send(&eps[i], &out, false);
		ep_put_auth_receive(&eps[i]);
		ep_flush(&eps[i]);
		buf_free(&out);
	}
	for (int round = 0; round < 2; round++) {
		for (e = eps; e < eps + count; e++) {
			CHECK(ep_result(e, (uint16_t)(e->next_id - 1), NULL)
				  .status == 0);
			CHECK(ep_result(e, e->next_id, &in).status == 0);
			(round == 0 ?
				prover_reply :
				prover_finish)(&provers[e - eps], &in, &out);
			if (round == 0) {
				ep_put_auth_send(e, &out, false);
				ep_put_auth_receive(e);
				ep_flush(e);
			}
			buf_free(&in);
			buf_free(&out);
		}
	}
	printf("%lld\n", (long long)((clock_now() - start) / MILLISECOND));
	free(provers);
}

static void
idle(size_t count, const char *command)
{
	struct endpoint *eps = open_queues(count, true);
	struct buf data = { 0 };

	for (struct endpoint *e = eps; e < eps + count; e++) {
		ep_put_command(e, ep_sqe(e, OP_READ, 0), NULL, 128 << 10);
		CHECK(ep_result(e, e->next_id, &data).status == 0);
		buf_free(&data);
		buf_free(&e->in);
		buf_free(&e->sealed);
	}
	kit_run(command);
}

static void
revoke_all(size_t count, const char *command)
{
	struct endpoint *eps;
	int64_t start;

	host.prover.host = OTHER;
	kit_key("other.key", &host.prover.secret);
	eps = open_queues(count, true);
	kit_run("sh crowd.sh");
	start = clock_now();
	kit_run(command);
	for (size_t i = 0; i <= count; i++)
		ep_expect_eof(&eps[i]);
	printf("%lld\n", (long long)((clock_now() - start) / MILLISECOND));
}

int
main(int argc, char **argv)
{
	static struct load l;

	CHECK(argc == 5 || argc == 7);
	kit_raise_limit();
	kit_key("host.key", &host.prover.secret);
	host.port = argv[1];
	load_host_begin(&host);
	if (argc == 7) {
		l.writes = strcmp(argv[2], "write") == 0;
		l.bytes = kit_number(argv[3]);
		l.depth = kit_number(argv[5]);
		run(&l, kit_number(argv[4]), strtod(argv[6], NULL));
	} else if (strcmp(argv[2], "crowd") == 0)
		crowd(kit_number(argv[3]), (uint8_t)kit_number(argv[4]));
	else if (strcmp(argv[2], "revoke") == 0)
		revoke_all(kit_number(argv[3]), argv[4]);
	else
		idle(kit_number(argv[3]), argv[4]);
	return 0;
}
