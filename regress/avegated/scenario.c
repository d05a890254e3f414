/*
 * scenario NAME [TLS-KEY]: starts a gateway before two targets, and runs that
 * test. With a key, every queue uses TLS.
 */
#include <poll.h>
#include <stdarg.h>

#include "common/util/file.h"
#include "regress/avegated/scenario.h"

uint16_t gate_ports[2], target_ports[2];
struct credential *tq_all_tls;
static int listeners[2];

void
gate_sh(const char *fmt, ...)
{
	char command[1024] = "sh gate.sh ";
	va_list ap;

	va_start(ap, fmt);
	vsnprintf(command + strlen(command), sizeof(command) - strlen(command),
	    fmt, ap);
	va_end(ap);
	fprintf(stderr, "%s\n", command);
	kit_run(command);
}

static void
fill_in(struct test_queue *d)
{
	struct prover *p = &d->prover;
	struct connect_args *h = &d->connect;

	p->host = h->host = h->host != NULL ? h->host : HOST;
	p->subsystem = h->subsystem =
	    h->subsystem != NULL ? h->subsystem : ARRAY;
	if (d->tls == NULL)
		d->tls = tq_all_tls;
	if (h->entries == 0)
		h->entries = 32;
	if (h->controller == 0)
		h->controller = CNTLID_DYNAMIC;
	if (p->hash == 0)
		p->hash = HASH_SHA256;
	if (p->secret.len == 0)
		kit_key(strcmp(p->host, OTHER) == 0 ? "other.key" : "host.key",
		    &p->secret);
}

void
tq_dial(struct test_queue *d)
{
	char port[8];

	fill_in(d);
	snprintf(port, sizeof(port), "%u", gate_ports[d->route]);
	d->host.fd = kit_dial(port);
	CHECK(d->tls == NULL || ep_start_tls(&d->host, d->tls));
	ep_put_init(&d->host, PDU_ICREQ,
	    (struct framing){ d->digests, d->hpda }, 3);
	ep_flush(&d->host);
}

void
tq_accept(struct test_queue *d)
{
	struct pollfd p = { listeners[d->route], POLLIN, 0 };
	struct timeval limit = { 90, 0 };
	struct framing agreed = { d->digests & ~d->refused_digests, d->cpda };
	const struct tcp_pdu *f;

	for (;;) {
		CHECK(poll(&p, 1, 60000) == 1 &&
		    (d->target.fd = accept4(p.fd, NULL, NULL, SOCK_CLOEXEC)) !=
			-1);
		CHECK(setsockopt(d->target.fd, SOL_SOCKET, SO_RCVTIMEO, &limit,
			  sizeof(limit)) == 0);
		/* The gateway's probes have MAXR2T 0, and may be cut short. */
		while ((f = ep_next(&d->target)) == NULL && ep_fill(&d->target))
			continue;
		if (f != NULL && load_le(f->fields + IC_LIMIT, 4) != 0)
			break;
		ep_close(&d->target);
	}
	CHECK(f->type == PDU_ICREQ);
	CHECK(f->fields[IC_DIGESTS] == d->digests &&
	    f->fields[IC_ALIGNMENT] == d->hpda);
	CHECK(load_le(f->fields + IC_LIMIT, 4) == 3);
	ep_put_init(&d->target, PDU_ICRESP, agreed, TRANSFER_MAX);
	ep_flush(&d->target);
	d->target.framing = (struct framing){ agreed.digests, d->hpda };
	d->host.framing = agreed;
}

void
tq_stop_target(int route)
{
	close(listeners[route]);
}

void
tq_open(struct test_queue *d)
{
	const struct tcp_pdu *f;

	tq_dial(d);
	tq_accept(d);
	f = ep_expect(&d->host, PDU_ICRESP);
	CHECK(f->fields[IC_DIGESTS] == d->host.framing.digests);
	CHECK(f->fields[IC_ALIGNMENT] == d->cpda);
	CHECK(load_le(f->fields + IC_LIMIT, 4) == TRANSFER_MAX);
}

void
tq_send_connect(struct test_queue *d)
{
	d->connect_id = ep_put_connect(&d->host, &d->connect);
	ep_flush(&d->host);
}

const struct tcp_pdu *
tq_target_recv(struct test_queue *d)
{
	const struct tcp_pdu *f;

	ep_flush(&d->host);
	d->head = (uint16_t)((d->head + 1) % d->connect.entries);
	f = ep_expect(&d->target, PDU_CAPSULE_CMD);
	d->taken_id = sqe_id(f->fields);
	return f;
}

static void
respond(struct test_queue *d, uint16_t id, uint32_t result, unsigned int status)
{
	ep_put_response(&d->target,
	    (struct cqe){ result,
		d->connect.attributes & NO_FLOW ? 0xffff : d->head,
		d->connect.queue, id, status });
	ep_flush(&d->target);
}

void
tq_complete(struct test_queue *d, uint16_t id)
{
	respond(d, id, 0, 0);
}

void
tq_answer_connect(struct test_queue *d, uint32_t result, unsigned int status)
{
	struct endpoint right = { .framing = { d->host.framing.digests,
				      d->cpda },
		.next_id = (uint16_t)(d->connect_id - 1) };
	const struct tcp_pdu *f = tq_target_recv(d);

	ep_put_connect(&right, &d->connect);
	CHECK(f->len == right.out.len &&
	    memcmp(f->fields - PDU_COMMON_LEN, right.out.data, f->len) == 0);
	buf_free(&right.out);
	respond(d, d->connect_id, result, status);
}

static void
await_atr(struct test_queue *d)
{
	struct cqe c = ep_result(&d->host, d->connect_id, NULL);

	CHECK(c.status == 0 &&
	    c.result == (d->connect.controller | (d->tls != NULL ? 0 : ATR)));
	CHECK(c.head == (d->connect.attributes & NO_FLOW ? 0xffff : 1));
	CHECK(c.queue == d->connect.queue);
}

void
tq_connect_admin(struct test_queue *d, uint16_t controller)
{
	tq_open(d);
	tq_send_connect(d);
	tq_answer_connect(d, controller, 0);
	d->connect.controller = controller;
	await_atr(d);
}

void
tq_start_admin(struct test_queue *d, uint16_t controller)
{
	tq_connect_admin(d, controller);
	if (d->tls == NULL)
		host_prove(&d->host, &d->prover);
}

void
tq_connect_io(struct test_queue *d, const struct test_queue *admin,
    uint16_t queue)
{
	d->connect = admin->connect;
	d->connect.queue = queue;
	d->route = admin->route;
	if (d->tls == NULL)
		d->tls = admin->tls;
	tq_open(d);
	tq_send_connect(d);
	if (d->tls != NULL)
		tq_answer_connect(d, d->connect.controller, 0);
	await_atr(d);
}

void
tq_auth_io(struct test_queue *d)
{
	struct buf data = { 0 };
	uint16_t last;

	if (d->tls != NULL)
		return;
	last = host_prove_all_but_last(&d->host, &d->prover);
	/* The last command must wait for the target. */
	CHECK(ep_fill(&d->target) && ep_is_quiet(&d->host));
	tq_answer_connect(d, d->connect.controller, 0);
	CHECK(ep_result(&d->host, last, &data).status == 0);
	if (d->prover.controller_secret.len == 0)
		prover_finish(&d->prover, &data, NULL);
	buf_free(&data);
}

struct cqe
tq_check_io(struct test_queue *d)
{
	struct sqe c = ep_sqe(&d->host, OP_WRITE, 0);
	uint8_t data[512];
	const struct tcp_pdu *f;
	struct cqe done;

	arc4random_buf(data, sizeof(data));
	data[AT_TYPE] = 0xff;
	ep_put_command(&d->host, c, data, sizeof(data));
	f = tq_target_recv(d);
	CHECK(memcmp(f->fields, c.bytes, SQE_SGL_OFFSET) == 0 &&
	    !f->data_damaged);
	CHECK(f->data_len == sizeof(data) &&
	    memcmp(f->data, data, sizeof(data)) == 0);
	tq_complete(d, sqe_id(c.bytes));
	CHECK((done = ep_result(&d->host, sqe_id(c.bytes), NULL)).status == 0);
	return done;
}

void
tq_identify(struct test_queue *admin, size_t capsule, int commands)
{
	uint8_t identity[NVME_IDENTIFY_LEN] = { 0 };
	struct sqe c = ep_sqe(&admin->host, OP_IDENTIFY, 0);
	struct buf data = { 0 };

	store_le(identity + ID_IOCCSZ, 4, (NVME_COMMAND_LEN + capsule) / 16);
	sqe_set(&c, 10, IDENTIFY_CONTROLLER);
	for (int i = 0; i < commands; i++) {
		ep_put_command(&admin->host, c, NULL, sizeof(identity));
		tq_target_recv(admin);
	}
	ep_put_data(&admin->target, PDU_C2H_DATA, PDU_LAST, sqe_id(c.bytes), 0,
	    0, identity, sizeof(identity));
	tq_complete(admin, sqe_id(c.bytes));
	CHECK(ep_result(&admin->host, sqe_id(c.bytes), &data).status == 0);
	buf_free(&data);
	/* Once this is answered, the authenticator has heard of it. */
	host_prove(&admin->host, &admin->prover);
}

void
tq_status(struct test_queue *d, uint16_t id, unsigned int status)
{
	unsigned int got = ep_result(&d->host, id, NULL).status;

	if (got != status)
		errx(1, "status %x, where %x was due", got, status);
}

void
tq_check_blocked(struct test_queue *d, unsigned int status)
{
	static const uint8_t data[32 << 10] = { 0xff };
	static const uint8_t kinds[][2] = { { OP_READ }, { OP_IDENTIFY },
		{ OP_KEEP_ALIVE }, { OP_FABRICS, FABRICS_PROPERTY_SET },
		{ OP_FABRICS, FABRICS_PROPERTY_GET },
		{ OP_FABRICS, FABRICS_DISCONNECT },
		{ OP_FABRICS, FABRICS_VENDOR } };
	struct endpoint *h = &d->host;

	for (size_t i = 0; i < nitems(kinds); i++) {
		ep_put_command(h, ep_sqe(h, kinds[i][0], kinds[i][1]), NULL, 0);
		tq_status(d, h->next_id, status);
	}
	ep_put_command(h, ep_sqe(h, OP_WRITE, 0), data, sizeof(data));
	tq_status(d, h->next_id, status);
}

void
tq_hang_up(struct test_queue *d)
{
	ep_close(&d->host);
	ep_expect_eof(&d->target);
	ep_close(&d->target);
}

void
tq_expect_close(struct test_queue *d)
{
	ep_expect_eof(&d->host);
	tq_hang_up(d);
}

void
tq_expect_refusal(struct test_queue *d, unsigned int status)
{
	tq_open(d);
	tq_send_connect(d);
	tq_status(d, d->connect_id, status);
	tq_hang_up(d);
}

struct cqe
tq_reply(struct test_queue *d)
{
	struct buf in = { 0 }, out = { 0 };
	struct cqe c;

	prover_negotiate(&d->prover, &out);
	host_send(&d->host, &out);
	host_receive(&d->host, &in);
	prover_reply(&d->prover, &in, &out);
	c = ep_result(&d->host, ep_put_auth_send(&d->host, &out, false), NULL);
	buf_free(&in);
	buf_free(&out);
	return c;
}

void
tq_expect_failure1(struct test_queue *d, enum auth_failure explanation)
{
	struct auth_message m;
	struct buf in = { 0 };

	host_receive(&d->host, &in);
	CHECK(auth_decode(in.data, in.len, &m) == 0 && m.id == AUTH_FAILURE1);
	CHECK(m.explanation == explanation);
	buf_free(&in);
}

static const struct scenario *
find(const char *name)
{
	static const struct scenario *const lists[] = { admission_scenarios,
		delegation_scenarios, outage_scenarios, page_scenarios,
		pass_scenarios, property_scenarios, secret_scenarios,
		tls_scenarios, relaying_scenarios, trust_scenarios };

	for (size_t i = 0; i < nitems(lists); i++)
		for (const struct scenario *s = lists[i]; s->name != NULL; s++)
			if (strcmp(s->name, name) == 0)
				return s;
	errx(1, "there is no scenario %s", name);
}

int
main(int argc, char **argv)
{
	static struct credential credential;
	struct buf ports = { 0 };
	struct error e;
	char *rest;

	CHECK(argc == 2 || argc == 3);
	if (argc == 3)
		kit_configured(tq_all_tls = &credential, HOST, ARRAY, argv[2],
		    1, DIALECT_RFC8446);
	kit_raise_limit();
	for (size_t i = 0; i < nitems(listeners); i++)
		listeners[i] = kit_listen(&target_ports[i]);
	gate_sh("open_gate %u %u", target_ports[0], target_ports[1]);
	CHECK(file_load_text("gate.ports", 64, &ports, &e) == 0);
	rest = (char *)ports.data;
	for (size_t i = 0; i < nitems(gate_ports); i++)
		CHECK((gate_ports[i] = (uint16_t)strtoul(rest, &rest, 10)) !=
		    0);
	find(argv[1])->run();
	return 0;
}
