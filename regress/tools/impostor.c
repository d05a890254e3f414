/*
 * Stands in for a compromised front end, under the real parent. In the folder
 * $IMPOSTOR, it sends the verifier the messages named in "steps", and appends
 * the replies to "heard". The file "key" holds the one entity key that it
 * knows.
 */
#include <fcntl.h>
#include <poll.h>

#include "aved/batch.h"
#include "common/daemon/chan.h"
#include "common/daemon/control.h"
#include "common/daemon/role.h"
#include "common/util/log.h"
#include "regress/tools/kit.h"

#define AVE "nqn.2026-01.org.example:ave"
#define HOST "nqn.2026-01.org.example:host"
#define ARRAY "nqn.2026-01.org.example:array"
#define DAWDLE_MS 3000

static struct imsgbuf parent, verifier;
static int link_fd;
static conn_id_t conn_id;

static void
say(struct imsgbuf *to, uint32_t type, struct buf *b)
{
	CHECK(imsg_compose(to, type, 0, 0, -1, b->data, b->len) == 1);
	CHECK(imsgbuf_flush(to) == 0);
	buf_free(b);
}

static void
obey_parent(void)
{
	struct buf b = { 0 };
	struct imsg m;
	uint32_t type;

	CHECK(fcntl(ROLE_CHANNEL_FD, F_SETFL, 0) == 0);
	CHECK(imsgbuf_init(&parent, ROLE_CHANNEL_FD) == 0);
	imsgbuf_allow_fdpass(&parent);
	buf_str(&b, "none");
	say(&parent, MSG_READY, &b);
	do {
		CHECK(imsg_await(&parent, &m) == 1);
		if ((type = imsg_get_type(&m)) == MSG_LINK)
			link_fd = imsg_get_fd(&m);
		imsg_free(&m);
	} while (type != MSG_APPLY);
	buf_str(&b, "");
	say(&parent, MSG_CHECKED, &b);
	say(&parent, MSG_APPLIED, &b);
	CHECK(fcntl(link_fd, F_SETFL, 0) == 0 &&
	    imsgbuf_init(&verifier, link_fd) == 0);
}

static void
hear(void)
{
	uint8_t body[256] = { 0 };
	struct imsg m;
	size_t len;

	if (imsg_await(&verifier, &m) != 1)
		return;
	len = imsg_get_len(&m);
	CHECK(len <= sizeof(body) && imsg_get_buf(&m, body, len) == 0);
	if (imsg_get_type(&m) == MSG_ADMIT)
		printf("admitted with %zu bytes of PSK\n",
		    len > 10 ? len - 10 : 0);
	else if (imsg_get_type(&m) == MSG_RESULTS)
		printf("result %d\n", body[16]);
	else if (imsg_get_type(&m) == MSG_ANSWER)
		printf("result %d with %zu bytes\n", body[8 + 16],
		    len - 8 - PDU_RESULT_LEN);
	else if (imsg_get_type(&m) == MSG_NOTICE)
		printf("notice\n");
	else
		printf("%s in %zu bytes\n",
		    imsg_get_type(&m) == MSG_DENY ? "denied" : "revoked", len);
	imsg_free(&m);
}

static void
begin_claim(struct buf *b)
{
	buf_u64(b, conn_id);
	buf_put(b, &(struct address){ { 127, 0, 0, 1 }, 1, ADDRESS_IPV4, 0 },
	    sizeof(struct address));
}

/* The binder is always made with ARRAY's key, whoever the identity names. */
static void
hello(const char *nqn, bool spoil)
{
	uint8_t hashes[32 + 48], binder[32];
	struct credential c;
	struct buf b = { 0 };
	struct key key;

	kit_key("key", &key);
	kit_derive(&c, nqn, AVE, &key, 0);
	arc4random_buf(hashes, sizeof(hashes));
	CHECK(psk_binder(c.suite, c.psk, hashes, binder) == 0);
	binder[31] ^= spoil;
	begin_claim(&b);
	buf_u8(&b, SUITE_BIT(HASH_SHA256));
	buf_put(&b, hashes, sizeof(hashes));
	buf_u16(&b, c.len);
	buf_put(&b, c.identity, c.len);
	buf_u8(&b, sizeof(binder));
	buf_put(&b, binder, sizeof(binder));
	say(&verifier, MSG_HELLO, &b);
}

static void
request(const char *authenticator)
{
	uint8_t item[BATCH_REQUEST_MAX];
	struct buf pdu = { 0 }, b = { 0 };
	struct request r;
	struct key key;

	kit_key("host.key", &key);
	kit_request(&pdu, 1, HOST, &key, authenticator);
	CHECK(request_decode(pdu.data, pdu.len, &r) > 0);
	buf_u64(&b, clock_now());
	buf_put(&b, item, batch_put_request(item, conn_id, &r));
	say(&verifier, MSG_REQUESTS, &b);
}

static void
ask_two_way(const char *authenticator)
{
	struct buf b = { 0 };
	struct key key;

	kit_key("host.key", &key);
	buf_u64(&b, conn_id);
	buf_u64(&b, clock_now());
	kit_delegated(&b, ASK_RESPONSE, 'H', HOST, &key, authenticator);
	say(&verifier, MSG_DELEGATED, &b);
}

static void
step(const char *word)
{
	struct buf b = { 0 };

	if (strcmp(word, "hear") == 0)
		hear();
	else if (strcmp(word, "hello") == 0 || strcmp(word, "forge") == 0)
		hello(ARRAY, word[0] == 'f');
	else if (strcmp(word, "pose") == 0)
		hello(HOST, false);
	else if (strcmp(word, "ask") == 0 || strcmp(word, "ask-as-host") == 0)
		request(word[3] == '\0' ? ARRAY : HOST);
	else if (strcmp(word, "two-way") == 0 ||
	    strcmp(word, "two-way-as-host") == 0)
		ask_two_way(word[7] == '\0' ? ARRAY : HOST);
	else if (strcmp(word, "open") == 0 || strcmp(word, "open-alpn") == 0) {
		buf_u64(&b, conn_id);
		buf_str(&b, "");
		buf_str(&b, "");
		if (word[4] != '\0')
			buf_u8(&b, 1);
		say(&verifier, MSG_OPENED, &b);
	} else if (strncmp(word, "pin=", 4) == 0) {
		begin_claim(&b);
		kit_hex(&b, word + 4);
		say(&verifier, MSG_PIN, &b);
	} else if (strcmp(word, "command") == 0) {
		command_encode(&b,
		    &(struct command){
			.verb = CTL_ENTITY_REMOVE, .nqn = HOST });
		say(&verifier, CTL_COMMAND, &b);
	} else if (strcmp(word, "next") == 0)
		conn_id++;
	else if (strcmp(word, "dawdle") == 0) {
		poll(NULL, 0, DAWDLE_MS);
		role_progress();
		conn_id--;
		begin_claim(&b);
		buf_u8(&b, CAUSE_REVOKED);
		say(&verifier, MSG_CLOSED, &b);
	} else if (strcmp(word, "chatter") == 0) {
		for (int i = 0; i < 5000; i++)
			fputs("chatter\n", stderr);
	} else if (strcmp(word, "short") == 0) {
		buf_zeros(&b, 20);
		say(&verifier, MSG_REQUESTS, &b);
	} else
		CHECK(write(link_fd, memset(buf_zeros(&b, 64), 0xff, 64), 64) ==
		    64);
}

int
main(void)
{
	const char *folder = getenv("IMPOSTOR");
	struct pollfd p = { ROLE_CHANNEL_FD, POLLIN, 0 };
	char word[128];
	FILE *steps;

	CHECK(folder != NULL && chdir(folder) == 0);
	CHECK(freopen("heard", "a", stdout) != NULL);
	setvbuf(stdout, NULL, _IOLBF, 0);
	log_open("impostor", LOG_TO_PARENT);
	obey_parent();
	while (poll(&p, 1, 10) == 0) {
		role_progress();
		if ((steps = fopen("steps", "r")) == NULL)
			continue;
		CHECK(unlink("steps") == 0);
		while (fscanf(steps, "%127s", word) == 1)
			step(word);
		CHECK(fclose(steps) == 0);
	}
	return 0;
}
