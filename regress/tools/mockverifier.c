/*
 * Stands in for aved-verifier, under the real parent, and talks to the real
 * replicator. It obeys the lines of the FIFO "orders" in the keystore's folder,
 * and adds a line to "events" there for each message that it gets.
 *
 * fetch SERIAL GENERATION		snapshot SERIAL
 * append SERIAL GENERATION OLD NEW SIZE	put SERIAL GENERATION HEAD SIZE
 * init SERIAL GENERATION HEAD SIZE	replace SERIAL GENERATION HEAD SIZE
 * forget SERIAL NODE			report TEXT
 * parts SERIAL SIZE			timeout MILLISECONDS
 * stall SERIAL				junk
 *
 * A head is a word, or "-" for none. A result ends with the size and the sum of
 * the blob, whichever way that went. "stall" stops this process at that
 * serial's first progress.
 */
#include <fcntl.h>
#include <signal.h>

#include "aved/ledger.h"
#include "common/daemon/role.h"
#include "common/util/text.h"
#include "regress/tools/kit.h"

#define SERIALS 4096
#define WORDS_MAX 6

static struct role role;
static struct chan replicator;
static struct watch orders;
static FILE *events;
static uint32_t timeout = 30000, stall;
static struct tally {
	uint64_t size, sum;
} tallies[SERIALS];

static struct tally *
tally_of(uint32_t serial)
{
	CHECK(serial > 0 && serial < SERIALS);
	return &tallies[serial];
}

static void
count(uint32_t serial, const uint8_t *bytes, size_t len)
{
	struct tally *t = tally_of(serial);

	t->size += len;
	for (size_t i = 0; i < len; i++)
		t->sum = t->sum * 31 + bytes[i];
}

static void
print_bytes(const uint8_t *bytes, size_t len)
{
	char text[4 * LEDGER_REPORT_MAX + 1];

	fprintf(events, " %s",
	    len > 0 ? text_escape(text, sizeof(text), bytes, len, " ") : "-");
}

static void
print_head(struct cursor *c)
{
	size_t len = get_u8(c);
	const uint8_t *head = get_bytes(c, len);

	CHECK(!c->failed);
	print_bytes(head, len);
	fprintf(events, " %llu", (unsigned long long)get_u64(c));
}

static void
print_result(struct cursor *c)
{
	static const char *const names[LEDGER_OUTCOMES] = { "done", "absent",
		"overtaken", "denied", "silent" };
	uint32_t serial = get_u32(c);
	uint8_t outcome = get_u8(c);
	const struct tally *t = tally_of(serial);

	CHECK(outcome < LEDGER_OUTCOMES);
	fprintf(events, "result %u %s", serial, names[outcome]);
	print_head(c);
	fprintf(events, " %llu:%llx %s", (unsigned long long)t->size,
	    (unsigned long long)t->sum, get_str(c, LEDGER_TEXT_MAX));
}

static int
on_news(void *arg, struct message *m)
{
	struct cursor *c = &m->body;
	uint32_t serial = 0;
	size_t len;

	if (m->type == LEDGER_RESULT)
		print_result(c);
	else if (m->type == LEDGER_HEAD) {
		fprintf(events, "head");
		print_head(c);
	} else if (m->type == LEDGER_HEALTH) {
		fprintf(events, "health %u", get_u8(c));
		fprintf(events, "/%u", get_u8(c));
		fprintf(events, " %s", get_str(c, LEDGER_TEXT_MAX));
		CHECK(get_u8(c) <= 1);
	} else if (m->type == LEDGER_NODE) {
		fprintf(events, "node %s", get_str(c, NODE_NAME_SIZE - 1));
		fprintf(events, " %s", get_u8(c) ? "live" : "dead");
		CHECK((len = c->left) <= LEDGER_REPORT_MAX);
		print_bytes(get_bytes(c, len), len);
	} else if (m->type == LEDGER_RESTART) {
		*tally_of(serial = get_u32(c)) = (struct tally){ 0, 0 };
		fprintf(events, "restart %u", serial);
	} else
		fprintf(events, "progress %u", serial = get_u32(c));
	CHECK(cursor_done(c) && fputc('\n', events) != EOF);
	if (serial != 0 && serial == stall) {
		stall = 0;
		raise(SIGSTOP);
	}
	return 0;
}

static int
on_part(void *arg, struct message *m)
{
	uint32_t serial = get_u32(&m->body);

	count(serial, m->body.p, m->body.left);
	return 0;
}

static void
send_parts(uint32_t serial, size_t size)
{
	uint64_t seed = (uint64_t)getpid() << 32 | serial;
	uint8_t part[CHAN_PAYLOAD_MAX];

	store_le(part, 4, serial);
	for (size_t len; size > 0; size -= len) {
		len = MINIMUM(size, sizeof(part) - 4);
		kit_random_bytes(&seed, part + 4, len);
		count(serial, part + 4, len);
		chan_send(&replicator, LEDGER_PART, -1, part, 4 + len);
		role_progress();
	}
}

static void
put_head(struct buf *b, const char *word)
{
	size_t len = strcmp(word, "-") == 0 ? 0 : strlen(word);

	buf_u8(b, len);
	buf_put(b, word, len);
}

#define IS(word) (strcmp(w[0], word) == 0)

static void
request(char **w, size_t words)
{
	uint32_t serial = (uint32_t)kit_number(w[1]), type;
	struct buf b = { 0 };

	buf_u32(&b, serial);
	buf_u32(&b, timeout);
	if (IS("snapshot"))
		type = LEDGER_FETCH_SNAPSHOT;
	else if (IS("forget")) {
		type = LEDGER_FORGET;
		buf_str(&b, w[2]);
	} else if (IS("fetch")) {
		type = LEDGER_FETCH;
		buf_u64(&b, kit_number(w[2]));
	} else {
		type = IS("append") ? LEDGER_APPEND :
		    IS("put")	    ? LEDGER_PUT_SNAPSHOT :
				      LEDGER_INIT;
		CHECK(words >= 5);
		buf_u64(&b, kit_number(w[2]));
		for (size_t i = 3; i < words - 1; i++)
			put_head(&b, w[i]);
		if (type == LEDGER_INIT)
			buf_u8(&b, IS("replace"));
		send_parts(serial, kit_number(w[words - 1]));
	}
	chan_send_buf(&replicator, type, -1, &b);
}

static void
obey(char *line)
{
	char *w[WORDS_MAX] = { line };
	size_t words = 0;

	while (words < WORDS_MAX && line != NULL)
		w[words++] = strsep(&line, " ");
	if (IS("junk"))
		chan_send(&replicator, LEDGER_FETCH, -1, "x", 1);
	else if (IS("report") && w[1] != NULL)
		chan_send(&replicator, LEDGER_REPORT, -1, w[1], strlen(w[1]));
	else if (IS("timeout"))
		timeout = (uint32_t)kit_number(w[1]);
	else if (IS("stall"))
		stall = (uint32_t)kit_number(w[1]);
	else if (IS("parts"))
		send_parts((uint32_t)kit_number(w[1]), kit_number(w[2]));
	else
		request(w, words);
}

/* A FIFO delivers each short line whole. */
static void
on_orders(int fd, short what, void *arg)
{
	static char text[65537];
	ssize_t n = read(fd, text, sizeof(text) - 1);
	char *rest = text, *line;

	text[MAXIMUM(n, 0)] = '\0';
	while ((line = strsep(&rest, "\n")) != NULL)
		if (*line != '\0')
			obey(line);
}

static void
on_closed(void *arg, const char *why)
{
	CHECK(why == NULL);
	fprintf(events, "closed\n");
}

static const struct route ledger_routes[] = {
	{ LEDGER_PART, ANY_PHASE, CHAN_PAYLOAD_MAX, false, on_part },
	{ LEDGER_PROGRESS, ANY_PHASE, 4, false, on_news },
	{ LEDGER_RESTART, ANY_PHASE, 4, false, on_news },
	{ LEDGER_RESULT, ANY_PHASE, 1024, false, on_news },
	{ LEDGER_HEAD, ANY_PHASE, 1024, false, on_news },
	{ LEDGER_HEALTH, ANY_PHASE, 1024, false, on_news },
	{ LEDGER_NODE, ANY_PHASE, 2048, false, on_news },
};

/* A front end's link is kept open, and never read. */
static int
on_link(void *arg, struct message *m)
{
	static const struct chan_role ledger = { ROUTES(ledger_routes),
		.closed = on_closed };
	int fd = m->fd;

	m->fd = -1;
	if (get_be(&m->body, 2) % 256 != ROLE_REPLICATOR)
		return 0;
	chan_close(&replicator);
	fprintf(events, "linked\n");
	return chan_open(&replicator, fd, &ledger, NULL);
}

static int
ignore(void *arg, struct message *m)
{
	return 0;
}

static int
accept_settings(void *arg, struct cursor *body)
{
	return 0;
}

int
main(int argc, char **argv)
{
	static const struct route routes[] = {
		{ MSG_LINK, ANY_PHASE, 2, true, on_link },
		{ MSG_ROSTER, ANY_PHASE, CHAN_PAYLOAD_MAX, false, ignore },
		{ MSG_CONTROL, ANY_PHASE, CHAN_PAYLOAD_MAX, true, ignore },
		{ MSG_FILE, ANY_PHASE, CHAN_PAYLOAD_MAX, true, ignore },
	};
	static const struct chan_role parent = { ROUTES(routes),
		.base = &role_staging, .closed = role_closed, .fdpass = true };
	static const struct role_ops ops = { accept_settings, NULL,
		accept_settings, NULL };
	int fd;

	role_begin(argc, argv, &role, &parent);
	role.ops = &ops;
	CHECK((events = fopen("events", "a")) != NULL);
	CHECK(setvbuf(events, NULL, _IOLBF, 0) == 0);
	CHECK((fd = open("orders", O_RDWR | O_NONBLOCK)) != -1);
	watch_set(&orders, fd, EV_READ, on_orders, NULL);
	role_confine(SANDBOX_STARTING);
	role_serve(&role);
	return 1;
}
