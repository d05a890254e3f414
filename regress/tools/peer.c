/* peer PORT STEP ...: a scripted AVE client that does not use libave. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>

#include "common/nvme/dhchap.h"
#include "common/util/file.h"
#include "regress/tools/kit.h"

static struct credential credential, decoy;
static const char *self = "";
static SSL_CTX *ctx;
static SSL *ssl;
static int fd;

static void
do_identity(char **arg)
{
	struct buf psk = { 0 };

	kit_hex(&psk, arg[1]);
	credential.len =
	    strlcpy(credential.identity, arg[0], sizeof(credential.identity));
	credential.suite = psk.len == 48 ? HASH_SHA384 : HASH_SHA256;
	memcpy(credential.psk, psk.data, psk.len);
}

static void
do_as(char **arg)
{
	struct key key;

	kit_key(arg[2], &key);
	kit_derive(&credential, self = arg[0], arg[1], &key, 1);
}

static void
do_nul(char **arg)
{
	credential.len++;
}

static void
do_decoy(char **arg)
{
	decoy.len = strlcpy(decoy.identity, arg[0], sizeof(decoy.identity));
}

/* OpenSSL offers a second identity only as a ticket, which only DER can set. */
static SSL_SESSION *
decoy_session(void)
{
	struct buf der = { 0 };
	const uint8_t *p;

	CHECK(decoy.len < 120);
	kit_hex(&der,
	    "3081000201010202030404021301"
	    "0400"
	    "0420");
	buf_zeros(&der, 32);
	kit_hex(&der, "a1060204");
	buf_u32(&der, __builtin_bswap32((uint32_t)time(NULL)));
	kit_hex(&der,
	    "a20402021c20"
	    "a90402021c20"
	    "aa");
	buf_put(&der,
	    (uint8_t[]){ (uint8_t)(decoy.len + 2), 4, (uint8_t)decoy.len }, 3);
	buf_put(&der, decoy.identity, decoy.len);
	der.data[2] = (uint8_t)(der.len - 3);
	p = der.data;
	return d2i_SSL_SESSION(NULL, &p, (long)der.len);
}

static void
do_suites(char **arg)
{
	CHECK(SSL_CTX_set_ciphersuites(ctx, arg[0]));
}

static void
do_groups(char **arg)
{
	CHECK(SSL_CTX_set1_groups_list(ctx, arg[0]));
}

static void
do_pskonly(char **arg)
{
	SSL_CTX_set_options(ctx, SSL_OP_ALLOW_NO_DHE_KEX);
}

static void
do_certificate(char **arg)
{
	self = arg[0];
	CHECK(SSL_CTX_use_certificate_chain_file(ctx, arg[1]) == 1);
	CHECK(SSL_CTX_use_PrivateKey_file(ctx, arg[2], SSL_FILETYPE_PEM) == 1);
}

static void
do_shake(char **arg)
{
	SSL_SESSION *first;

	ssl = kit_client(ctx, &credential, fd);
	CHECK(decoy.len == 0 ||
	    ((first = decoy_session()) != NULL && SSL_set_session(ssl, first)));
	if (SSL_connect(ssl) != 1)
		errx(1, "alert %d", credential.alert);
	CHECK(credential.len == 0 || SSL_session_reused(ssl));
}

static void
put(const uint8_t *p, size_t len)
{
	CHECK(ssl != NULL ? SSL_write(ssl, p, (int)len) > 0 :
			    file_write(fd, p, len) == 0);
}

/* Sends the bytes in pieces of that size, each a TLS record. */
static void
do_split(char **arg)
{
	size_t piece = kit_number(arg[0]);
	struct buf b = { 0 };

	kit_hex(&b, arg[1]);
	for (size_t at = 0; at < b.len; at += piece)
		put(b.data + at, MINIMUM(piece, b.len - at));
}

static void
do_send(char **arg)
{
	struct buf b = { 0 };

	kit_hex(&b, arg[0]);
	put(b.data, b.len);
}

/* Sends bytes beneath TLS. */
static void
do_raw(char **arg)
{
	struct buf b = { 0 };

	kit_hex(&b, arg[0]);
	CHECK(file_write(fd, b.data, b.len) == 0);
}

static void
do_expect(char **arg)
{
	struct buf want = { 0 }, got = { 0 };

	kit_hex(&want, arg[0]);
	if (!kit_read(ssl, fd, buf_zeros(&got, want.len), want.len))
		errx(1, "closed");
	if (memcmp(want.data, got.data, want.len) != 0) {
		kit_print_hex(got.data, got.len);
		errx(1, "other bytes came");
	}
}

static void
do_ask(char **arg)
{
	uint8_t pdu[PDU_RESULT_LEN];
	struct buf b = { 0 };
	struct result r;
	struct key key;

	kit_key(arg[1], &key);
	kit_request(&b, 7, arg[0], &key, self);
	put(b.data, b.len);
	if (!kit_read(ssl, fd, pdu, sizeof(pdu)))
		errx(1, "closed");
	CHECK(result_decode(pdu, sizeof(pdu), &r) > 0 && r.id == 7);
	printf("%d %d\n", r.authres, r.reason);
}

static void
do_alpn(char **arg)
{
	struct buf b = { 0 };

	buf_u8(&b, strlen(arg[0]));
	buf_put(&b, arg[0], strlen(arg[0]));
	CHECK(SSL_CTX_set_alpn_protos(ctx, b.data, (unsigned int)b.len) == 0);
}

static struct ave_reply
read_reply(void)
{
	uint8_t pdu[PDU_REPLY_MAX];
	struct ave_reply r;
	size_t len;

	if (!kit_read(ssl, fd, pdu, PDU_RESULT_LEN))
		errx(1, "closed");
	CHECK((len = load_le(pdu + 4, 4)) >= PDU_RESULT_LEN &&
	    len <= sizeof(pdu));
	CHECK(kit_read(ssl, fd, pdu + PDU_RESULT_LEN, len - PDU_RESULT_LEN));
	CHECK(reply_decode(pdu, len, true, &r) > 0);
	return r;
}

static void
do_notice(char **arg)
{
	struct ave_reply r = read_reply();

	CHECK(r.is_notice);
	printf("notice/%d\n", r.notice);
}

/*
 * delegated FLAGS ROLE RESPONDER KEY OWN-KEY: prints AuthRes, the cause, and
 * whether the answer has the response of that own key. Notices are printed too.
 */
static void
do_delegated(char **arg)
{
	static const uint8_t zeros[32];
	const struct request own = { .sequence = 2,
		.role = 'C',
		.hash = HASH_SHA256,
		.hl = 32,
		.responder_len = (uint8_t)strlen(self),
		.challenge = zeros,
		.responder = self };
	struct buf b = { 0 };
	struct dhchap_key ke;
	struct ave_reply r;
	uint8_t right[32];
	struct key key;

	kit_key(arg[3], &key);
	kit_delegated(&b, (uint8_t)kit_number(arg[0]), (uint8_t)arg[1][0],
	    arg[2], &key, self);
	put(b.data, b.len);
	while ((r = read_reply()).is_notice)
		printf("notice/%d\n", r.notice);
	kit_key(arg[4], &key);
	dhchap_key_init(&ke, &key, self);
	dhchap_response(&ke, &own, arg[2], strlen(arg[2]), right);
	printf("%d/%d/%s\n", r.result.authres, r.cause,
	    r.len == 0					       ? "none" :
		r.len == 32 && memcmp(r.bytes, right, 32) == 0 ? "right" :
								 "wrong");
}

static void
do_keyupdate(char **arg)
{
	CHECK(SSL_key_update(ssl, SSL_KEY_UPDATE_REQUESTED) &&
	    SSL_do_handshake(ssl) == 1);
}

/* Sends that many KeyUpdates and then the bytes, all in one write. */
static void
do_burst(char **arg)
{
	BIO *socket = SSL_get_wbio(ssl), *held = BIO_new(BIO_s_mem());
	char *bytes;
	long len;

	CHECK(held != NULL && BIO_up_ref(socket));
	SSL_set0_wbio(ssl, held);
	for (size_t n = kit_number(arg[0]); n > 0; n--)
		CHECK(SSL_key_update(ssl, SSL_KEY_UPDATE_NOT_REQUESTED) &&
		    SSL_do_handshake(ssl) == 1);
	do_send(arg + 1);
	len = BIO_get_mem_data(held, &bytes);
	CHECK(file_write(fd, bytes, (size_t)len) == 0);
	SSL_set0_wbio(ssl, socket);
}

static void
do_noticket(char **arg)
{
	CHECK(SSL_SESSION_has_ticket(SSL_get0_session(ssl)) == 0);
}

static void
do_pause(char **arg)
{
	poll(NULL, 0, (int)kit_number(arg[0]));
}

static void
do_run(char **arg)
{
	kit_run(arg[0]);
}

/* Waits for the close, which must come before any more data. */
static void
do_closed(char **arg)
{
	uint8_t byte;

	errno = 0;
	if (kit_read(ssl, fd, &byte, 1) || errno == EAGAIN)
		errx(1, "the connection is not closed");
}

/* The server must have closed the connection already. */
static void
do_gone(char **arg)
{
	CHECK(fcntl(fd, F_SETFL, O_NONBLOCK) == 0);
	do_closed(arg);
}

/* Prints all that comes. */
static void
do_rest(char **arg)
{
	uint8_t byte;

	while (kit_read(ssl, fd, &byte, 1))
		printf("%02x", byte);
	printf("\n");
}

#define STEP(name, count)               \
	{                               \
#name, count, do_##name \
	}

static const struct {
	const char *name;
	int count;
	void (*run)(char **);
} steps[] = { STEP(identity, 2), STEP(as, 3), STEP(nul, 0), STEP(decoy, 1),
	STEP(suites, 1), STEP(groups, 1), STEP(pskonly, 0),
	STEP(certificate, 3), STEP(shake, 0), STEP(split, 2), STEP(send, 1),
	STEP(raw, 1), STEP(expect, 1), STEP(ask, 2), STEP(keyupdate, 0),
	STEP(burst, 2), STEP(noticket, 0), STEP(pause, 1), STEP(run, 1),
	STEP(closed, 0), STEP(gone, 0), STEP(rest, 0), STEP(alpn, 1),
	STEP(notice, 0), STEP(delegated, 5) };

int
main(int argc, char **argv)
{
	size_t s;

	CHECK(argc > 1 && (ctx = SSL_CTX_new(TLS_client_method())) != NULL);
	fd = kit_dial(argv[1]);
	for (int i = 2; i < argc; i += 1 + steps[s].count) {
		for (s = 0; strcmp(steps[s].name, argv[i]) != 0; s++)
			CHECK(s + 1 < nitems(steps));
		CHECK(i + steps[s].count < argc);
		steps[s].run(argv + i + 1);
	}
	return 0;
}
