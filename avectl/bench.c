/* A load generator that checks every verdict. */
#include <errno.h>
#include <poll.h>
#include <signal.h>

#include "avectl/client.h"
#include "avectl/import/source.h"
#include "common/nvme/dhchap.h"
#include "common/util/clock.h"
#include "common/util/file.h"
#include "keystore/import.h"

#define POOL_MIN 4096
/* Latencies are counted in 32 steps to each power of two. */
#define STEP_BITS 5
#define BUCKETS (40 << STEP_BITS)

/* Bytes of the pool to prefetch: the CPU's own prefetch stops at a page. */
#define LOOK_AHEAD 1024

/*
 * Requests are computed beforehand and packed, so that the server is what is
 * measured. The challenge and the response come first, and then the name.
 */
struct packed_request {
	uint8_t name_len;
	bool right;
	uint8_t bytes[];
};

struct slot {
	struct bench *bench;
	struct ave *ave;
	int64_t sent;
	int verdict;
};

struct bench {
	struct client client;
	uint64_t connections, depth, requests, wrong_percent;
	uint32_t duration;
	struct buf pool;
	size_t next; /* offset */
	struct handle *handles;
	struct slot *slots;
	struct pollfd *fds;

	int64_t until;
	int64_t received_at; /* when the results now being taken came, or 0 */
	uint64_t sent, answered, wrong, lost;
	uint64_t latencies[BUCKETS];
	int64_t slowest;
};

static volatile sig_atomic_t interrupted;

static void
on_interrupt(int number)
{
	interrupted = 1;
}

static size_t
packed_size(size_t hl, size_t name_len)
{
	return sizeof(struct packed_request) + 2 * hl + name_len + 1;
}

static void
add_request(struct bench *b, const struct import_key *k)
{
	const struct ave_request *model = &b->client.request;
	struct request r = { .sequence = 1,
		.role = model->role,
		.hash = model->hash,
		.hl = (uint8_t)hash_len(model->hash),
		.responder_len = (uint8_t)strlen(k->nqn),
		.responder = k->nqn };
	struct packed_request *q =
	    (void *)buf_zeros(&b->pool, packed_size(r.hl, r.responder_len));
	struct dhchap_key ke;
	uint8_t *response;

	if (q == NULL)
		return;
	r.challenge = q->bytes;
	response = q->bytes + r.hl;
	arc4random_buf(q->bytes, r.hl);
	dhchap_key_init(&ke, &k->key, k->nqn);
	dhchap_response(&ke, &r, b->client.nqn, strlen(b->client.nqn),
	    response);
	explicit_bzero(&ke, sizeof(ke));
	q->name_len = r.responder_len;
	memcpy(response + r.hl, k->nqn, q->name_len);
	q->right = arc4random_uniform(100) >= b->wrong_percent;
	response[0] ^= !q->right;
}

/* Builds a request for every entity's main secret, in random order. */
static int
fill_pool(struct bench *b, const struct source *s)
{
	size_t *order = reallocarray(NULL, s->nkeys, sizeof(*order)), count = 0,
	       at;
	struct import_key k;

	for (size_t i = 0; order != NULL && i < s->nkeys; i++) {
		source_key(s, i, &k);
		if (k.key.kind != KEY_SECRET || k.peer[0] != '\0')
			continue;
		order[count] = i;
		at = arc4random_uniform((uint32_t)count + 1);
		order[count++] = order[at];
		order[at] = i;
	}
	for (size_t i = 0; count > 0 && i < MAXIMUM(count, POOL_MIN); i++) {
		source_key(s, order[i % count], &k);
		add_request(b, &k);
	}
	explicit_bzero(&k, sizeof(k));
	free(order);
	if (count == 0 || b->pool.failed)
		return fail_as(&b->client.inv->err, BAD_INPUT,
		    "no main secrets, or out of memory");
	return 0;
}

static size_t
bucket_of(uint64_t micro)
{
	int shift = MAXIMUM(63 - __builtin_clzll(micro | 1) - STEP_BITS, 0);

	return MINIMUM(((size_t)shift << STEP_BITS) + (micro >> shift),
	    BUCKETS - 1);
}

/* The upper edge of the bucket in which that share of the verdicts ends. */
static int64_t
percentile(const struct bench *b, uint64_t percent)
{
	uint64_t seen = 0;
	size_t i = 0, shift;

	while ((seen += b->latencies[i]) * 100 < b->answered * percent)
		i++;
	shift = MAXIMUM(i >> STEP_BITS, 1) - 1;
	return MINIMUM((int64_t)((i - (shift << STEP_BITS) + 1) << shift) - 1,
	    b->slowest);
}

static const struct packed_request *
next_request(struct bench *b, size_t hl)
{
	const struct packed_request *q = (void *)(b->pool.data + b->next);
	size_t ahead = b->next + LOOK_AHEAD;

	b->next += packed_size(hl, q->name_len);
	for (; ahead < MINIMUM(b->next + LOOK_AHEAD, b->pool.len);
	     ahead += CACHE_LINE)
		prefetch(b->pool.data + ahead);
	if (b->next == b->pool.len)
		b->next = 0;
	return q;
}

static ave_callback on_verdict;

static void
submit(struct slot *f, int64_t now)
{
	struct bench *b = f->bench;
	struct ave_request r = b->client.request;
	size_t hl = hash_len(r.hash);
	const struct packed_request *q;
	int status;

	if (b->sent == b->requests || now >= b->until || interrupted ||
	    b->lost > 0)
		return;
	q = next_request(b, hl);
	r.sequence = 1;
	r.challenge = q->bytes;
	r.response = q->bytes + hl;
	r.responder = (const char *)q->bytes + 2 * hl;
	f->verdict = q->right ? AVE_OK : AVE_REFUSED;
	f->sent = now;
	b->sent++;
	if ((status = ave_submit(f->ave, &r, on_verdict, f)) != AVE_OK &&
	    b->lost++ == 0)
		client_fail(&b->client, f->ave, status);
}

static void
on_verdict(void *arg, int status, int reason)
{
	struct slot *f = arg;
	struct bench *b = f->bench;
	int64_t now = b->received_at != 0 ? b->received_at :
					    (b->received_at = clock_now());

	if (status != AVE_OK && status != AVE_REFUSED) {
		if (b->lost++ == 0)
			client_fail(&b->client, f->ave, status);
		return;
	}
	b->answered++;
	b->wrong += status != f->verdict;
	b->latencies[bucket_of((uint64_t)(now - f->sent))]++;
	b->slowest = MAXIMUM(b->slowest, now - f->sent);
	submit(f, now);
}

/* Results from one ave_process() share one clock reading, which is cheaper. */
static void
process(struct bench *b, struct ave *ave, int events)
{
	b->received_at = 0;
	ave_process(ave, events);
}

static int
poll_once(struct bench *b)
{
	int timeout = 1000, due;

	for (size_t i = 0; i < b->connections; i++) {
		struct ave *ave = b->handles[i].ave;

		if ((due = ave_timeout(ave)) == 0)
			process(b, ave, 0);
		b->fds[i] =
		    (struct pollfd){ ave_fd(ave), (short)ave_events(ave), 0 };
		timeout = due == -1 ? timeout : MINIMUM(timeout, due);
	}
	if (poll(b->fds, (nfds_t)b->connections, timeout) == -1 &&
	    errno != EINTR)
		return fail_errno(&b->client.inv->err, "poll");
	for (size_t i = 0; i < b->connections; i++)
		if (b->fds[i].revents != 0)
			process(b, b->handles[i].ave, b->fds[i].revents);
	return 0;
}

static int
report(struct bench *b, int64_t elapsed)
{
	struct invocation *inv = b->client.inv;
	struct buf r = { 0 };

	field_count(&r, "verdicts", b->answered);
	field_count(&r, "wrong", b->wrong);
	field_count(&r, "lost", b->lost);
	field_number(&r, "seconds", FIELD_MICRO, elapsed);
	field_count(&r, "per_second",
	    b->answered * SECOND / (uint64_t)MAXIMUM(elapsed, 1));
	field_number(&r, "median_seconds", FIELD_MICRO, percentile(b, 50));
	field_number(&r, "p99_seconds", FIELD_MICRO, percentile(b, 99));
	field_number(&r, "slowest_seconds", FIELD_MICRO, b->slowest);
	output_fields(&inv->out, &r);
	if (b->wrong > 0)
		return fail_as(&inv->err, REFUSED,
		    "some verdicts were wrong; does the AVE hold these "
		    "entities?");
	return b->lost > 0 ? fail(&inv->err, "no verdict: %s", inv->err.text) :
			     0;
}

static int
measure(struct bench *b)
{
	int64_t start;
	int status;

	for (size_t i = 0; i < b->connections; i++)
		if ((status = ave_connect(b->handles[i].ave)) != AVE_OK)
			return client_fail(&b->client, b->handles[i].ave,
			    status);
	start = clock_now();
	b->until = b->duration > 0 ? start + b->duration * SECOND : INT64_MAX;
	for (size_t i = 0; i < b->connections * b->depth; i++) {
		b->slots[i] = (struct slot){ b,
			b->handles[i % b->connections].ave, 0, 0 };
		submit(&b->slots[i], start);
	}
	while (b->answered + b->lost < b->sent)
		if (poll_once(b) == -1)
			return -1;
	return report(b, clock_now() - start);
}

static int
prepare(struct bench *b, struct invocation *inv)
{
	struct source source = { .out = &inv->out };
	/* The first SIGINT ends the run with a report, the second at once. */
	struct sigaction ending = { .sa_handler = on_interrupt,
		.sa_flags = SA_RESETHAND | SA_RESTART };
	int result;

	if (argument_number(inv, "connections", 1, 16384, &b->connections) ==
		-1 ||
	    argument_number(inv, "depth", 1, 4096, &b->depth) == -1 ||
	    argument_number(inv, "requests", 1, UINT64_C(1) << 40,
		&b->requests) == -1 ||
	    argument_number(inv, "wrong", 0, 100, &b->wrong_percent) == -1 ||
	    argument_time(inv, "duration", &b->duration) == -1)
		return -1;
	if (b->duration == 0 && argument(inv, "requests") == NULL)
		b->duration = 5;
	file_raise_limit();
	if ((result = source_read(&source, argument(inv, "entities"),
		 &inv->err)) == 0)
		result = fill_pool(b, &source);
	source_free(&source);
	if (result == -1)
		return -1;
	if ((b->handles = calloc(b->connections, sizeof(*b->handles))) ==
		NULL ||
	    (b->fds = calloc(b->connections, sizeof(*b->fds))) == NULL ||
	    (b->slots = calloc(b->connections * b->depth, sizeof(*b->slots))) ==
		NULL)
		return fail(&inv->err, "out of memory");
	for (size_t i = 0; i < b->connections; i++)
		if (client_open(&b->client, &b->handles[i]) == -1)
			return -1;
	if (sigaction(SIGINT, &ending, NULL) == -1)
		return fail_errno(&inv->err, "sigaction");
	return confine(inv, SANDBOX_TOOL);
}

int
run_bench(struct invocation *inv)
{
	struct bench b = { .connections = 8,
		.depth = 64,
		.requests = UINT64_MAX,
		.wrong_percent = 1 };
	int result = -1;

	if (client_begin(&b.client, inv) == 0 && prepare(&b, inv) == 0)
		result = measure(&b);
	b.lost++; /* so cancelled requests do not overwrite the error */
	for (size_t i = 0; b.handles != NULL && i < b.connections; i++)
		ave_free(b.handles[i].ave);
	free(b.handles);
	free(b.fds);
	free(b.slots);
	buf_free(&b.pool);
	client_end(&b.client);
	return result;
}
