#include <errno.h>
#include <poll.h>

#include <openssl/err.h>

#include "common/ave/tlsnames.h"
#include "common/util/file.h"
#include "libave/ave.h"
#include "regress/tools/endpoint.h"

#define READ_SIZE (256 << 10)

void
ep_put(struct endpoint *e, const struct tcp_pdu *f)
{
	tcp_pdu_encode(&e->framing, f, &e->out);
}

void
ep_put_init(struct endpoint *e, enum tcp_pdu_type type, struct framing asked,
    uint32_t limit)
{
	uint8_t fields[PDU_FIELDS_MAX] = {
		[IC_ALIGNMENT] = asked.alignment, [IC_DIGESTS] = asked.digests
	};

	store_le(fields + IC_LIMIT, 4, limit);
	ep_put(e, &(struct tcp_pdu){ .type = type, .fields = fields });
}

void
ep_put_command(struct endpoint *e, struct sqe c, const void *data, size_t len)
{
	c.bytes[SQE_SGL_TYPE] = data != NULL ? SGL_IN_CAPSULE : SGL_TRANSPORT;
	store_le(c.bytes + SQE_SGL_LENGTH, 4, len);
	ep_put(e,
	    &(struct tcp_pdu){ .type = PDU_CAPSULE_CMD,
		.fields = c.bytes,
		.data = data,
		.data_len = data != NULL ? len : 0 });
}

void
ep_put_response(struct endpoint *e, struct cqe c)
{
	uint8_t fields[NVME_COMPLETION_LEN];

	store_le(fields, 8, c.result);
	store_le(fields + CQE_HEAD, 2, c.head);
	store_le(fields + CQE_QUEUE, 2, c.queue);
	store_le(fields + CQE_ID, 2, c.id);
	store_le(fields + CQE_STATUS, 2, c.status << 1);
	ep_put(e,
	    &(struct tcp_pdu){ .type = PDU_CAPSULE_RESP, .fields = fields });
}

void
ep_put_data(struct endpoint *e, enum tcp_pdu_type type, uint8_t flags,
    uint16_t id, uint16_t tag, size_t offset, const void *data, size_t len)
{
	uint8_t fields[PDU_FIELDS_LEN] = { 0 };

	store_le(fields + DATA_COMMAND, 2, id);
	store_le(fields + DATA_TAG, 2, tag);
	store_le(fields + DATA_OFFSET, 4, offset);
	store_le(fields + DATA_LENGTH, 4, len);
	ep_put(e,
	    &(struct tcp_pdu){ .type = type,
		.flags = flags,
		.fields = fields,
		.data = data,
		.data_len = data != NULL ? len : 0 });
}

struct sqe
ep_sqe(struct endpoint *e, uint8_t opcode, uint8_t fabrics_type)
{
	struct sqe c = { { opcode,
	    SQE_USES_SGL, [SQE_FABRICS_TYPE] = fabrics_type } };

	store_le(c.bytes + SQE_ID, 2, ++e->next_id);
	return c;
}

void
sqe_set(struct sqe *c, size_t dword, uint32_t value)
{
	store_le(c->bytes + 4 * dword, 4, value);
}

uint16_t
sqe_id(const uint8_t *sqe)
{
	return (uint16_t)load_le(sqe + SQE_ID, 2);
}

struct cqe
cqe_of(const struct tcp_pdu *f)
{
	return (struct cqe){ (uint32_t)load_le(f->fields, 4),
		(uint16_t)load_le(f->fields + CQE_HEAD, 2),
		(uint16_t)load_le(f->fields + CQE_QUEUE, 2),
		(uint16_t)load_le(f->fields + CQE_ID, 2),
		(unsigned int)load_le(f->fields + CQE_STATUS, 2) >> 1 };
}

uint16_t
ep_put_connect(struct endpoint *e, const struct connect_args *h)
{
	struct sqe c = ep_sqe(e, OP_FABRICS, FABRICS_CONNECT);
	char data[CONNECT_DATA_LEN] = "the host's own ID";

	sqe_set(&c, 10, (uint32_t)h->queue << 16);
	sqe_set(&c, 11, (h->entries - 1U) | (uint32_t)h->attributes << 16);
	store_le((uint8_t *)data + CONNECT_CNTLID, 2, h->controller);
	strlcpy(data + CONNECT_SUBNQN, h->subsystem, NQN_SIZE);
	strlcpy(data + CONNECT_HOSTNQN, h->host, NQN_SIZE);
	ep_put_command(e, c, data, sizeof(data));
	return e->next_id;
}

static uint16_t
put_auth(struct endpoint *e, uint8_t type, const void *data, size_t len)
{
	struct sqe c = ep_sqe(e, OP_FABRICS, type);

	sqe_set(&c, 10, AUTH_PROTOCOL);
	sqe_set(&c, 11, (uint32_t)len);
	ep_put_command(e, c, data, len);
	return e->next_id;
}

uint16_t
ep_put_auth_send(struct endpoint *e, const struct buf *m, bool by_r2t)
{
	return put_auth(e, FABRICS_AUTH_SEND, by_r2t ? NULL : m->data, m->len);
}

uint16_t
ep_put_auth_receive(struct endpoint *e)
{
	return put_auth(e, FABRICS_AUTH_RECEIVE, NULL, AUTH_RECEIVE_LEN);
}

static void
take_sealed(struct endpoint *e)
{
	BIO *bio = SSL_get_wbio(e->ssl);
	size_t len = BIO_ctrl_pending(bio);

	CHECK(buf_reserve(&e->sealed, len) == 0);
	CHECK(len == 0 ||
	    BIO_read(bio, e->sealed.data + e->sealed.len, (int)len) ==
		(int)len);
	e->sealed.len += len;
}

void
ep_seal(struct endpoint *e)
{
	int len = (int)(e->out.len - e->covered);

	CHECK(len == 0 ||
	    SSL_write(e->ssl, e->out.data + e->covered, len) == len);
	e->covered = e->out.len;
	take_sealed(e);
}

/* Returns what is to go on the wire. */
static struct buf *
wire_of(struct endpoint *e)
{
	if (e->ssl == NULL)
		return &e->out;
	ep_seal(e);
	return &e->sealed;
}

void
ep_flush(struct endpoint *e)
{
	const struct buf *b = wire_of(e);

	CHECK(!b->failed && file_write(e->fd, b->data, b->len) == 0);
	e->out.len = e->sealed.len = e->covered = 0;
}

static bool
feed_tls(struct endpoint *e)
{
	static uint8_t bytes[READ_SIZE];
	ssize_t n = read(e->fd, bytes, sizeof(bytes));

	if (n == -1 && errno != ECONNRESET)
		err(1, "read");
	return n > 0 && BIO_write(SSL_get_rbio(e->ssl), bytes, (int)n) == n;
}

bool
ep_start_tls(struct endpoint *e, struct credential *c)
{
	static SSL_CTX *ctx;
	int result;

	if (ctx == NULL)
		CHECK((ctx = SSL_CTX_new(TLS_client_method())) != NULL);
	e->ssl = kit_client(ctx, c, -1);
	SSL_set_mode(e->ssl, SSL_MODE_RELEASE_BUFFERS);
	CHECK(SSL_set_ciphersuites(e->ssl, suite_name(c->suite)));
	while ((result = SSL_do_handshake(e->ssl)) != 1 &&
	    SSL_get_error(e->ssl, result) == SSL_ERROR_WANT_READ) {
		take_sealed(e);
		if (file_write(e->fd, e->sealed.data, e->sealed.len) == -1 ||
		    !feed_tls(e))
			return false;
		e->sealed.len = 0;
	}
	ERR_clear_error();
	return result == 1;
}

/* False at the end of the stream. */
static bool
fill_tls(struct endpoint *e)
{
	int n = 1;

	if (!feed_tls(e))
		return false;
	while (n > 0) {
		CHECK(buf_reserve(&e->in,
			  MINIMUM(BIO_ctrl_pending(SSL_get_rbio(e->ssl)),
			      16384) +
			      256) == 0);
		if ((n = SSL_read(e->ssl, e->in.data + e->in.len,
			 (int)(e->in.cap - e->in.len))) > 0)
			e->in.len += (size_t)n;
	}
	n = SSL_get_error(e->ssl, n);
	CHECK(n == SSL_ERROR_WANT_READ || n == SSL_ERROR_ZERO_RETURN);
	return n == SSL_ERROR_WANT_READ || e->in.len > 0;
}

bool
ep_push(struct endpoint *e)
{
	return ep_push_some(e, SIZE_MAX);
}

bool
ep_push_some(struct endpoint *e, size_t most)
{
	const struct buf *b = wire_of(e);
	ssize_t n = b->len == 0 ?
	    0 :
	    send(e->fd, b->data + e->sent, MINIMUM(b->len - e->sent, most),
		MSG_DONTWAIT);

	if (n > 0 && (e->sent += (size_t)n) == b->len)
		e->out.len = e->sealed.len = e->covered = e->sent = 0;
	return n != -1 || errno == EAGAIN;
}

struct tcp_pdu *
ep_next(struct endpoint *e)
{
	size_t left = e->in.len - e->taken;
	struct tcp_pdu *f = &e->last;
	int found;

	if (left == 0)
		return NULL;
	CHECK((found = tcp_pdu_decode_header(&e->framing, e->in.data + e->taken,
		   left, f)) != -1);
	if (found == 0 || f->len > left)
		return NULL;
	f->data = e->in.data + e->taken + f->data_at;
	f->data_damaged = f->data_at + f->data_len < f->len &&
	    !digest_holds(f->data, f->data_len);
	e->taken += f->len;
	return f;
}

bool
ep_fill(struct endpoint *e)
{
	size_t left = e->in.len - e->taken, room;
	ssize_t n;

	if (left > 0 && e->taken > 0)
		memmove(e->in.data, e->in.data + e->taken, left);
	e->in.len = left;
	e->taken = 0;
	if (e->ssl != NULL)
		return fill_tls(e);
	/* Thousands of idle endpoints must stay small. */
	CHECK(buf_reserve(&e->in,
		  MINIMUM(MAXIMUM(2 * left, 4096), READ_SIZE)) == 0);
	room = e->in.cap - left;
	if ((n = read(e->fd, e->in.data + left, room)) == -1 &&
	    errno != ECONNRESET)
		err(1, "read");
	e->in.len += (size_t)MAXIMUM(n, 0);
	if (n == (ssize_t)room && room < READ_SIZE)
		CHECK(buf_reserve(&e->in, room) == 0);
	return n > 0;
}

static struct tcp_pdu *
await(struct endpoint *e)
{
	struct tcp_pdu *f;

	ep_flush(e);
	while ((f = ep_next(e)) == NULL)
		if (!ep_fill(e))
			errx(1, "closed, where a PDU was due");
	return f;
}

struct tcp_pdu *
ep_expect(struct endpoint *e, enum tcp_pdu_type type)
{
	struct tcp_pdu *f = await(e);

	if (f->type != type)
		errx(1, "a PDU of type %u, where %u was due", f->type, type);
	return f;
}

void
ep_expect_eof(struct endpoint *e)
{
	ep_flush(e);
	if (e->taken < e->in.len || ep_fill(e))
		errx(1, "%zu bytes, where the end was due",
		    e->in.len - e->taken);
}

struct cqe
ep_result(struct endpoint *e, uint16_t id, struct buf *data)
{
	const struct tcp_pdu *f;

	while ((f = await(e))->type == PDU_C2H_DATA) {
		CHECK(data != NULL && !f->data_damaged);
		CHECK(load_le(f->fields + DATA_COMMAND, 2) == id);
		CHECK(load_le(f->fields + DATA_OFFSET, 4) == data->len);
		buf_put(data, f->data, f->data_len);
		if (f->flags & PDU_SUCCESS)
			return (struct cqe){ .id = id };
	}
	CHECK(f->type == PDU_CAPSULE_RESP && cqe_of(f).id == id);
	return cqe_of(f);
}

bool
ep_is_quiet(const struct endpoint *e)
{
	return e->taken == e->in.len &&
	    poll(&(struct pollfd){ e->fd, POLLIN, 0 }, 1, 0) == 0;
}

void
ep_close(struct endpoint *e)
{
	close(e->fd);
	SSL_free(e->ssl);
	buf_free(&e->sealed);
	buf_free(&e->in);
	buf_free(&e->out);
	*e = (struct endpoint){ .fd = -1 };
}

void
prover_negotiate(struct prover *p, struct buf *out)
{
	auth_encode(&(struct auth_message){ .id = AUTH_NEGOTIATE,
			.transaction = ++p->transaction,
			.concatenation = p->concatenation,
			.dhchap = true,
			.hashes = 1U << p->hash,
			.groups = 1U << p->group },
	    out);
}

static void
respond(const struct prover *p, const struct auth_message *m,
    const uint8_t *shared, uint8_t *response)
{
	bool ours = m->id == AUTH_CHALLENGE;
	uint8_t augmented[HASH_MAX];
	char secret[KEY_TEXT_SIZE];

	key_format(ours ? &p->secret : &p->controller_secret, secret);
	CHECK(ave_augment(p->hash, shared, m->share_len, m->challenge,
		  augmented) == AVE_OK);
	CHECK(ave_respond(secret,
		  &(struct ave_request){ ours ? p->host : p->subsystem,
		      augmented, NULL, m->sequence, p->transaction,
		      p->concatenation, p->hash,
		      ours ? AVE_ROLE_HOST : AVE_ROLE_CONTROLLER },
		  ours ? p->subsystem : p->host, response) == AVE_OK);
}

void
prover_reply(struct prover *p, const struct buf *in, struct buf *out)
{
	uint8_t share[FFDHE_MAX], shared[FFDHE_MAX];
	uint8_t response[HASH_MAX], challenge[HASH_MAX];
	struct auth_message m,
	    reply = { .id = AUTH_REPLY,
		    .transaction = p->transaction,
		    .response = response,
		    .share = share };
	DH *dh = NULL;

	CHECK(auth_decode(in->data, in->len, &m) == 0 &&
	    m.id == AUTH_CHALLENGE);
	CHECK(m.hash == p->hash && m.group == p->group &&
	    m.transaction == p->transaction);
	if (m.group != 0) {
		do {
			DH_free(dh);
			CHECK((dh = ffdhe_begin(m.group, share)) != NULL);
		} while (p->short_share && share[0] != 0);
		CHECK(ffdhe_finish(dh, m.share, m.share_len, shared) == 0);
		DH_free(dh);
	}
	respond(p, &m, shared, response);
	reply.hl = m.hl;
	reply.share_len = m.share_len;
	if (p->controller_secret.len > 0) {
		arc4random_buf(challenge, sizeof(challenge));
		reply.challenge = challenge;
		reply.sequence = 7;
		respond(p, &reply, shared, p->proof);
	}
	if (p->concatenation != CONCAT_NONE) {
		if (reply.challenge == NULL)
			arc4random_buf(challenge, sizeof(challenge));
		reply.challenge = challenge;
		CHECK(hostpsk_generated(p->hash, shared, m.share_len,
			  m.challenge, challenge, p->generated) == 0);
	}
	reply.share += p->short_share;
	reply.share_len -= p->short_share;
	auth_encode(&reply, out);
}

void
prover_finish(struct prover *p, const struct buf *in, struct buf *out)
{
	struct auth_message m;

	CHECK(auth_decode(in->data, in->len, &m) == 0 && m.id == AUTH_SUCCESS1);
	CHECK((m.response != NULL) == (p->controller_secret.len > 0));
	if (m.response == NULL)
		return;
	CHECK(memcmp(m.response, p->proof, m.hl) == 0);
	auth_encode(&(struct auth_message){ .id = AUTH_SUCCESS2,
			.transaction = p->transaction },
	    out);
}

void
host_send(struct endpoint *e, struct buf *message)
{
	CHECK(ep_result(e, ep_put_auth_send(e, message, false), NULL).status ==
	    0);
	buf_free(message);
}

void
host_receive(struct endpoint *e, struct buf *message)
{
	buf_free(message);
	CHECK(ep_result(e, ep_put_auth_receive(e), message).status == 0);
}

uint16_t
host_prove_all_but_last(struct endpoint *e, struct prover *p)
{
	struct buf in = { 0 }, out = { 0 };

	prover_negotiate(p, &out);
	host_send(e, &out);
	host_receive(e, &in);
	prover_reply(p, &in, &out);
	host_send(e, &out);
	if (p->controller_secret.len == 0)
		ep_put_auth_receive(e);
	else {
		host_receive(e, &in);
		prover_finish(p, &in, &out);
		ep_put_auth_send(e, &out, false);
	}
	ep_flush(e);
	buf_free(&in);
	buf_free(&out);
	return e->next_id;
}

void
host_prove(struct endpoint *e, struct prover *p)
{
	struct buf in = { 0 };

	CHECK(ep_result(e, host_prove_all_but_last(e, p), &in).status == 0);
	if (p->controller_secret.len == 0)
		prover_finish(p, &in, NULL);
	buf_free(&in);
}

void
prover_credential(const struct prover *p, enum dialect dialect,
    struct credential *c)
{
	struct host_identity id = {
		.version = 1, .suite = p->hash, .generated = true
	};

	strlcpy(id.host, p->host, sizeof(id.host));
	strlcpy(id.subsystem, p->subsystem, sizeof(id.subsystem));
	kit_host_psk(c, id, dialect, p->generated, hash_len(p->hash));
}

void
load_host_open(struct load_host *h, struct endpoint *e)
{
	*e = (struct endpoint){ .fd = kit_dial_from(h->source, h->port) };
	CHECK(!h->tls || ep_start_tls(e, &h->credential));
	ep_put_init(e, PDU_ICREQ, e->framing, 0);
	ep_expect(e, PDU_ICRESP);
}

void
load_host_begin(struct load_host *h)
{
	const char *way = getenv("HOST_TLS");
	struct prover *p = &h->prover;
	struct endpoint e;

	if (way == NULL || *way == '\0')
		return;
	h->credential.suite = HASH_SHA256;
	if (strcmp(way, "psk") == 0)
		kit_configured(&h->credential, p->host, p->subsystem, "tls.key",
		    1, DIALECT_RFC8446);
	else if (strcmp(way, "concat") == 0) {
		p->concatenation = CONCAT_NEW;
		p->group = 2;
		load_host_open(h, &e);
		CHECK(ep_result(&e,
			  ep_put_connect(&e,
			      &(struct connect_args){ p->host, p->subsystem, 0,
				  CNTLID_DYNAMIC, 32, 0 }),
			  NULL)
			  .status == 0);
		host_prove(&e, p);
		prover_credential(p, DIALECT_RFC8446, &h->credential);
		ep_close(&e);
	}
	h->tls = true;
}
