/* Scenarios: discovery, and the answers that the gateway rewrites. */
#include "regress/avegated/scenario.h"

#define ENTRY ((size_t)1024)
#define ENTRIES 6

enum {
	SUBTYPE = 2,
	TREQ = 3,
	TRSVCID = 32,
	SUBNQN = 256,
	SECTYPE = 768
};

static uint64_t seed = 1;

static void
put_entry(uint8_t *page, size_t n, uint8_t transport, const char *address,
    unsigned int port, char pad)
{
	char *e = (char *)page + n * ENTRY;

	e[0] = (char)transport;
	e[1] = ADDRESS_IPV4;
	e[SUBTYPE] = 2;
	e[TREQ] = 4;
	e[SECTYPE] = 0;
	strncpy(e + SUBNQN, ARRAY, 256);
	memset(e + 32, pad, 32);
	e[32 + snprintf(e + 32, 32, "%u", port)] = pad;
	memset(e + 512, pad, 256);
	e[512 + snprintf(e + 512, 256, "%s", address)] = pad;
}

static void
discover(struct test_queue *d)
{
	struct cqe c;

	d->connect.subsystem = NQN_DISCOVERY;
	tq_open(d);
	tq_send_connect(d);
	tq_answer_connect(d, 5, 0);
	c = ep_result(&d->host, d->connect_id, NULL);
	CHECK(c.status == 0 && c.result == 5);
}

static uint16_t
ask(struct test_queue *d, uint8_t opcode, uint32_t which, size_t offset,
    size_t len)
{
	struct sqe c = ep_sqe(&d->host, opcode, 0);

	sqe_set(&c, 10,
	    which |
		(opcode == OP_IDENTIFY ? 0 : (uint32_t)(len / 4 - 1) << 16));
	sqe_set(&c, 12, (uint32_t)offset);
	ep_put_command(&d->host, c, NULL, len);
	return sqe_id(tq_target_recv(d)->fields);
}

/* In PDUs of any size, and with SUCCESS if flow control is off. */
static void
answer(struct test_queue *d, uint16_t id, const uint8_t *data, size_t len)
{
	uint8_t last =
	    PDU_LAST | (d->connect.attributes & NO_FLOW ? PDU_SUCCESS : 0);
	size_t n;

	for (size_t at = 0; at < len; at += n) {
		n = 4 * (1 + kit_random(&seed) % 400);
		n = MINIMUM(n, len - at);
		ep_put_data(&d->target, PDU_C2H_DATA, at + n == len ? last : 0,
		    id, 0, at, data + at, n);
		ep_flush(&d->target);
	}
	if (!(last & PDU_SUCCESS))
		tq_complete(d, id);
}

static void
reads(struct test_queue *d, uint16_t id, const uint8_t *given,
    const uint8_t *due, size_t len)
{
	struct buf got = { 0 };

	answer(d, id, given, len);
	CHECK(ep_result(&d->host, id, &got).status == 0);
	CHECK(got.len == len && memcmp(got.data, due, len) == 0);
	buf_free(&got);
}

static void
make_page(uint8_t *given, uint8_t *rewritten)
{
	kit_random_bytes(&seed, given, ENTRIES * ENTRY);
	/* The header may look like an entry. */
	put_entry(given, 0, 3, "127.0.0.1", target_ports[0], ' ');
	put_entry(given, 1, 3, "127.0.0.1", target_ports[0], '\0');
	put_entry(given, 2, 3, "192.0.2.7", target_ports[0], ' ');
	put_entry(given, 3, 3, "127.0.0.1", target_ports[1], ' ');
	put_entry(given, 4, 1, "127.0.0.1", target_ports[0], ' ');
	put_entry(given, 5, 3, "127.0.0.1", target_ports[0], ' ');
	memcpy(rewritten, given, ENTRIES * ENTRY);
	put_entry(rewritten, 1, 3, "127.0.0.1", gate_ports[0], ' ');
	put_entry(rewritten, 3, 3, "127.0.0.1", gate_ports[1], ' ');
	put_entry(rewritten, 5, 3, "127.0.0.1", gate_ports[0], ' ');
}

static void
tls_page(void)
{
	static const char *const modes[] = { "permitted", "required",
		"concat" };
	uint8_t given[ENTRIES * ENTRY], due[sizeof(given)];

	for (size_t mode = 0; mode < nitems(modes); mode++) {
		struct test_queue d = { 0 };

		make_page(given, due);
		for (size_t n = 1; mode > 0 && n < ENTRIES; n += 2) {
			due[n * ENTRY + TREQ] |= (uint8_t)mode;
			due[n * ENTRY + SECTYPE] = 2;
		}
		gate_sh("with_tls %s", modes[mode]);
		discover(&d);
		reads(&d,
		    ask(&d, OP_GET_LOG_PAGE, LOG_DISCOVERY, 0, sizeof(given)),
		    given, due, sizeof(given));
	}
}

static void
log_page(void)
{
	uint8_t given[ENTRIES * ENTRY], rewritten[sizeof(given)],
	    due[sizeof(given)];
	size_t offset, len;

	make_page(given, rewritten);
	for (uint8_t round = 0; round < 8; round++) {
		struct test_queue d = { .digests = round % 4,
			.hpda = round,
			.connect.attributes = round & NO_FLOW };

		discover(&d);
		for (int i = 0; i < 300; i++) {
			offset = i == 0 ?
			    0 :
			    4 * (kit_random(&seed) % (sizeof(given) / 4));
			offset -= i % 2 ? offset % ENTRY : 0;
			len = sizeof(given) - offset;
			len -= i == 0 ? 0 : 4 * (kit_random(&seed) % (len / 4));
			for (size_t at = 0; at < sizeof(due); at += ENTRY)
				memcpy(due + at,
				    (at >= offset &&
						at + ENTRY <= offset + len ?
					    rewritten :
					    given) +
					at,
				    ENTRY);
			reads(&d,
			    ask(&d, OP_GET_LOG_PAGE, LOG_DISCOVERY, offset,
				len),
			    given + offset, due + offset, len);
		}
		reads(&d, ask(&d, OP_GET_LOG_PAGE, LOG_AVE, 0, sizeof(given)),
		    given, given, sizeof(given));
		tq_hang_up(&d);
	}
}

/* The target gives a page with one entry, and the host must get the other. */
static void
becomes(struct test_queue *d, const uint8_t *given, const uint8_t *due)
{
	reads(d, ask(d, OP_GET_LOG_PAGE, LOG_DISCOVERY, ENTRY, ENTRY), given,
	    due, ENTRY);
}

static void
spellings(void)
{
	static const char *const ours[] = { "0.0.0.0", "::", "::ffff:127.0.0.1",
		"::FFFF:7f00:1", "0:0:0:0:0:ffff:0.0.0.0", "127.000.000.001",
		"localhost" };
	static const char *const others[] = { "127.0.0.10", "::ffff:192.0.2.7",
		"::127.0.0.1", "example.org", "" };
	uint8_t given[ENTRY] = { 0 }, due[ENTRY] = { 0 };
	struct test_queue d = { 0 };

	discover(&d);
	put_entry(due, 0, 3, "127.0.0.1", gate_ports[1], ' ');
	for (size_t i = 0; i < nitems(ours); i++) {
		put_entry(given, 0, 3, ours[i], target_ports[1], ' ');
		becomes(&d, given, due);
		put_entry(given, 0, 3, ours[i], 9, ' ');
		becomes(&d, given, given);
	}
	for (size_t i = 0; i < nitems(others); i++) {
		put_entry(given, 0, 3, others[i], target_ports[1], ' ');
		becomes(&d, given, given);
	}

	/* Nothing connects to this route; only the page shows it. */
	gate_sh("with listen on 127.0.0.1 port auto advertise 192.0.2.1 port "
		"14420 forward to 127.0.0.1");
	put_entry(given, 0, 3, "127.0.0.1", 0, ' ');
	given[TRSVCID] = ' ';
	put_entry(due, 0, 3, "192.0.2.1", 14420, ' ');
	becomes(&d, given, due);
}

static void
offers(void)
{
	static const uint8_t blank[ENTRY];
	uint8_t given[ENTRY] = { 0 }, due[ENTRY] = { 0 };
	struct test_queue d = { .digests = BOTH_DIGESTS };
	struct sqe c;

	discover(&d);
	put_entry(given, 0, 3, "127.0.0.1", target_ports[0], ' ');
	put_entry(due, 0, 3, "127.0.0.1", gate_ports[0], ' ');
	/* TLS 1.3 is required, by concatenation; authentication stays so. */
	given[SECTYPE] = 2;
	given[TREQ] = 0x25;
	due[TREQ] = 0x14;
	becomes(&d, given, due);

	strncpy((char *)given + SUBNQN, FAMILY "1", 256);
	strncpy((char *)due + SUBNQN, FAMILY "1", 256);
	becomes(&d, given, blank);
	gate_sh("with pass host " OTHER);
	becomes(&d, given, blank);
	gate_sh("with pass host " HOST);
	becomes(&d, given, due);
	gate_sh("without pass");
	gate_sh("with subsystem prefix " FAMILY " psk family.psk");
	becomes(&d, given, due);

	strncpy((char *)given + SUBNQN, "nqn.2026-01.org.example:unique", 256);
	strncpy((char *)due + SUBNQN, NQN_DISCOVERY, 256);
	for (uint8_t subtype = 1; subtype <= 3; subtype += 2) {
		given[SUBTYPE] = due[SUBTYPE] = subtype;
		becomes(&d, given, due);
	}

	/* The target is not asked for extended entries. */
	c = ep_sqe(&d.host, OP_GET_LOG_PAGE, 0);
	sqe_set(&c, 10, LOG_DISCOVERY | 0x300);
	ep_put_command(&d.host, c, NULL, 4);
	CHECK(load_le(tq_target_recv(&d)->fields + SQE_DWORD10, 4) ==
	    (LOG_DISCOVERY | 0x200));
}

static void
damaged_page(void)
{
	uint8_t given[ENTRIES * ENTRY], rewritten[sizeof(given)];
	struct test_queue d = { .digests = BOTH_DIGESTS };
	const struct tcp_pdu *f;
	uint16_t id;

	make_page(given, rewritten);
	discover(&d);
	id = ask(&d, OP_GET_LOG_PAGE, LOG_DISCOVERY, 0, sizeof(given));
	ep_put_data(&d.target, PDU_C2H_DATA, PDU_LAST, id, 0, 0, given,
	    sizeof(given));
	d.target.out.data[28 + 1300] = given[1300] ^= 1;
	tq_complete(&d, id);
	f = ep_expect(&d.host, PDU_C2H_DATA);
	CHECK(f->data_damaged && memcmp(f->data, given, sizeof(given)) == 0);
	tq_status(&d, id, 0);
}

static void
identify(void)
{
	uint8_t given[NVME_IDENTIFY_LEN], due[sizeof(given)];
	struct test_queue admin = { .digests = BOTH_DIGESTS },
			  discovery = admin, io = { 0 };

	memset(given, 0xff, sizeof(given));
	memcpy(due, given, sizeof(due));
	due[96] = 0xbf;
	tq_start_admin(&admin, 1);
	reads(&admin,
	    ask(&admin, OP_IDENTIFY, IDENTIFY_CONTROLLER, 0, sizeof(due)),
	    given, due, sizeof(due));
	reads(&admin, ask(&admin, OP_IDENTIFY, 0, 0, sizeof(due)), given, given,
	    sizeof(due));
	/* On an I/O queue, these opcodes mean something else. */
	tq_connect_io(&io, &admin, 1);
	tq_auth_io(&io);
	reads(&io, ask(&io, OP_IDENTIFY, IDENTIFY_CONTROLLER, 0, sizeof(due)),
	    given, given, sizeof(due));

	memset(due + 768, 0, 256);
	strlcpy((char *)due + 768, NQN_DISCOVERY, 256);
	discover(&discovery);
	reads(&discovery,
	    ask(&discovery, OP_IDENTIFY, IDENTIFY_CONTROLLER, 0, sizeof(due)),
	    given, due, sizeof(due));
	tq_status(&discovery, ep_put_auth_receive(&discovery.host),
	    NVME_INVALID_OPCODE | DNR);
	gate_sh("await is '.discovery_connections == 1 and .connections == 2'");

	gate_sh("with discovery none");
	tq_expect_close(&discovery);
	tq_expect_refusal(&(struct test_queue){ .connect.subsystem =
						    NQN_DISCOVERY },
	    NVME_CONNECT_PARAMETER | DNR);
	tq_check_io(&io);
}

/* Discovery queues can take only so many connections, and so much memory. */
static void
strangers(void)
{
	static uint8_t page[(4 << 20) - 4];
	struct test_queue few[3] = { 0 }, greedy[20] = { 0 }, live = { 0 };
	uint16_t id;

	tq_start_admin(&live, 1);
	for (size_t i = 0; i < nitems(greedy); i++) {
		struct test_queue *d = &greedy[i];

		discover(d);
		id =
		    ask(d, OP_GET_LOG_PAGE, LOG_DISCOVERY, 0, sizeof(page) + 4);
		ep_put_data(&d->target, PDU_C2H_DATA, 0, id, 0, 0, page,
		    sizeof(page));
		/* It may be the one that is closed. */
		CHECK(write(d->target.fd, d->target.out.data,
			  d->target.out.len) > 0);
		buf_free(&d->target.out);
	}
	gate_sh("logged hold too much memory");
	for (size_t i = 0; i < nitems(greedy); i++)
		ep_close(&greedy[i].host);
	gate_sh("await is '.discovery_connections == 0'");

	gate_sh("with max connections 8");
	for (size_t i = 0; i < nitems(few); i++)
		discover(&few[i]);
	tq_expect_close(&few[0]);
	ep_put_command(&few[1].host,
	    (struct sqe){ { OP_GET_LOG_PAGE, [40] = LOG_DISCOVERY } }, NULL,
	    64 << 20);
	tq_status(&few[1], 0, NVME_INVALID_FIELD | DNR);
	tq_check_io(&live);
}

const struct scenario page_scenarios[] = { { "log_page", log_page },
	{ "tls_page", tls_page }, { "spellings", spellings },
	{ "offers", offers }, { "damaged_page", damaged_page },
	{ "identify", identify }, { "strangers", strangers }, { NULL, NULL } };
