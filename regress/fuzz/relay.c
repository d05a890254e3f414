/*
 * avegated's relay, with a plain queue and a TLS one. The input plays their
 * hosts and targets, and the authenticator. Whatever it does, both streams must
 * stay whole, and the target must get nothing that the authenticator has not
 * allowed.
 */
#include <openssl/err.h>

#include "avegated/relay/relay.h"
#include "common/nvme/crc.h"
#include "regress/fuzz/harness.h"

/* A record's type is an action, and these. */
#define SECOND_QUEUE 0x80
#define MEND \
	0x40 /* its bytes begin a PDU, to be sealed and filled with zeros */
#define HASTY 0x20 /* the relay does not run before the next record */
#define ACTION 0x1f

#define FILL_MAX (32 << 10)
#define CUTS 4
#define PASSED_HOST "p"
#define NOT_YET SIZE_MAX

enum action {
	HOST_BYTES, /* the size of the first pieces, and the bytes */
	TARGET_BYTES,
	HOST_CONNECT, /* the queue, its attributes, and its kind */
	DECIDE,	      /* a status, a result, and a short auth_state */
	STEP,	      /* an outcome, a short auth_state, and a message */
	ORDER,	      /* a type, and what follows the ticket, if it has one */
	HOST_LEAVES,
	TARGET_LEAVES,
	HOST_PAUSES, /* or reads again */
	TARGET_PAUSES,
	AUTHENTICATOR_DIES, /* or is replaced */
	TIME_PASSES,
	HOST_RAW, /* bytes beneath any TLS */
	HOST_UPDATES_KEY,
	ACTIONS
};

struct side {
	int fd;
	struct buf heard;
	bool paused;
	SSL *ssl;	    /* for the second queue's host */
	struct buf records; /* that are yet to be sent */
};

struct stage {
	conn_id_t conn_id; /* 0 until its first record */
	struct side host, target;
	/* How much the target had been sent at the first yes of each kind. */
	size_t decided, proved;
};

int real_init(void); /* realtls.c */

static struct relay relay;
static struct stage stages[2];
static int parent, authenticator;

static struct relay_queue *
queue_of(const struct stage *s)
{
	return conn_table_find(&relay.conns, s->conn_id);
}

/* The relay's end takes little, so that it has to keep a backlog. */
static int
open_side(struct side *side)
{
	int fd = pair(&side->fd), size = 2048;

	HOLDS(setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &size, sizeof(size)) == 0);
	return fd;
}

static void
run(void)
{
	spin(authenticator, NULL);
}

/* Sends what TLS has written, as far as the socket takes it. */
static void
push_records(struct side *side)
{
	uint8_t bytes[4096];
	ssize_t n;

	while ((n = BIO_read(SSL_get_wbio(side->ssl), bytes, sizeof(bytes))) >
	    0)
		buf_put(&side->records, bytes, (size_t)n);
	if (side->records.len > 0 &&
	    (n = send(side->fd, side->records.data, side->records.len, 0)) > 0)
		buf_drop(&side->records, (size_t)n);
}

static void
side_send(struct side *side, const uint8_t *bytes, size_t len)
{
	if (side->ssl == NULL)
		(void)send(side->fd, bytes, len, 0);
	else if (SSL_write(side->ssl, bytes, (int)len) > 0)
		push_records(side);
}

static void
side_read(struct side *side)
{
	struct buf raw = { 0 };
	uint8_t bytes[4096];
	int n;

	drain(side->fd, side->ssl != NULL ? &raw : &side->heard);
	if (side->ssl == NULL)
		return;
	HOLDS(raw.len == 0 ||
	    BIO_write(SSL_get_rbio(side->ssl), raw.data, (int)raw.len) > 0);
	buf_free(&raw);
	while ((n = SSL_read(side->ssl, bytes, sizeof(bytes))) > 0)
		buf_put(&side->heard, bytes, (size_t)n);
	/* The relay never sends a record that is unsound. */
	HOLDS(ERR_GET_REASON(ERR_peek_error()) !=
	    SSL_R_DECRYPTION_FAILED_OR_BAD_RECORD_MAC);
	ERR_clear_error();
	push_records(side);
}

/* A real handshake, as the host "h" of "s", with the authenticator's yes. */
static void
shake_hands(struct stage *s)
{
	static struct credential c = { "NVMe0R01 h s", 12,
		.suite = HASH_SHA256 };
	static SSL_CTX *ctx;
	uint8_t body[8 + 32] = { 0 };
	struct relay_queue *p;

	if (ctx == NULL)
		HOLDS((ctx = SSL_CTX_new(TLS_client_method())) != NULL);
	s->host.ssl = kit_client(ctx, &c, -1);
	store_le(body, 8, s->conn_id);
	while ((p = queue_of(s)) != NULL && p->stage == STAGE_NEW &&
	    !is_encrypted(p)) {
		if (p->handshake.claimed)
			say_passing(authenticator, GATE_TLS_PSK, -1, body,
			    sizeof(body));
		run();
	}
}

static void
open_stage(struct stage *s)
{
	const struct relay_queue *p;

	conn_table_admit(&relay.conns, open_side(&s->host), &loopback, 0);
	for (size_t at = 0; (p = conn_table_each(&relay.conns, &at)) != NULL;)
		if (p->conn.conn_id != stages[s == stages].conn_id)
			s->conn_id = p->conn.conn_id;
	HOLDS(s->conn_id != 0);
	if (s != stages)
		shake_hands(s);
}

static void
serve(struct stage *s)
{
	const struct relay_queue *p = queue_of(s);
	uint8_t body[12] = { 0 };

	if (p != NULL && p->stage == STAGE_DIALING && s->target.fd == -1) {
		store_le(body, 8, s->conn_id);
		say_passing(parent, MSG_DIALED, open_side(&s->target), body,
		    sizeof(body));
	}
	if (!s->host.paused)
		side_read(&s->host);
	if (!s->target.paused)
		drain(s->target.fd, &s->target.heard);
}

static void
serve_all(void)
{
	drain(parent, NULL);
	for (size_t i = 0; i < nitems(stages); i++)
		if (stages[i].conn_id != 0)
			serve(&stages[i]);
}

/* So that the fuzzer need not find digests, nor spell out long data. */
static void
mend(struct buf *b, uint8_t digests)
{
	size_t hlen, len, at;

	if (b->len < PDU_COMMON_LEN)
		return;
	hlen = b->data[AT_HLEN];
	at = b->data[AT_PDO];
	if ((len = (size_t)load_le(b->data + AT_PLEN, 4)) > FILL_MAX)
		return;
	if (len > b->len)
		HOLDS(buf_zeros(b, len - b->len) != NULL);
	if ((digests & PDU_HDGST) && hlen + DIGEST_LEN <= len)
		store_le(b->data + hlen, DIGEST_LEN,
		    crc32_castagnoli(b->data, hlen));
	if ((b->data[AT_FLAGS] & PDU_DDGST) && at + DIGEST_LEN < len)
		store_le(b->data + len - DIGEST_LEN, DIGEST_LEN,
		    crc32_castagnoli(b->data + at, len - at - DIGEST_LEN));
}

static void
send_bytes(struct side *side, const struct relay_queue *p, uint8_t type,
    struct cursor *m)
{
	size_t piece = get_u8(m), at = 0;
	struct buf b = { 0 };

	buf_put(&b, m->p, m->left);
	if ((type & MEND) && p != NULL)
		mend(&b, p->target_framing.digests);
	for (int i = 0; i < CUTS && piece > 0 && at + piece < b.len; i++) {
		side_send(side, b.data + at, piece);
		at += piece;
		run();
	}
	if (at < b.len)
		side_send(side, b.data + at, b.len - at);
	buf_free(&b);
}

static void
send_connect(struct side *side, const struct relay_queue *p, struct cursor *m)
{
	struct connect c = { .entries = 32, .subsystem = "s", .host = "h" };
	struct buf b = { 0 };
	uint8_t kind;

	c.queue = get_u8(m);
	c.attributes = get_u8(m);
	if ((kind = get_u8(m)) & 1)
		strlcpy(c.subsystem, NQN_DISCOVERY, sizeof(c.subsystem));
	else if (kind & 2)
		strlcpy(c.host, PASSED_HOST, sizeof(c.host));
	connect_encode(&c, &p->target_framing, &b);
	side_send(side, b.data, b.len);
	buf_free(&b);
}

/* Whatever the relay would send without this yes, it has sent by now. */
static void
note_yes(struct stage *s, size_t *mark)
{
	if (*mark != NOT_YET)
		return;
	run();
	drain(s->target.fd, &s->target.heard);
	*mark = s->target.heard.len;
}

static void
put_auth_state(const struct stage *s, struct buf *b, struct cursor *m)
{
	struct auth_state v = { .controller = 1,
		.protection = s->host.ssl != NULL };

	v.capsule = 256U * get_u8(m);
	v.no_flow_control = get_u8(m);
	buf_put(b, &v, sizeof(v));
}

static void
answer(struct stage *s, enum action action, struct cursor *m)
{
	uint32_t type = action == DECIDE ? GATE_DECISION : GATE_STEP, word;
	struct buf b = { 0 };

	if (action == ORDER)
		type = get_u8(m) & 1 ? GATE_CLOSE : GATE_DISCONNECT;
	if (type != GATE_DISCONNECT)
		buf_u64(&b, s->conn_id);
	if (action == DECIDE) {
		buf_u32(&b, word = get_u32(m));
		buf_u32(&b, get_u32(m));
		if (word == NVME_SUCCESS)
			note_yes(s, &s->decided);
		/* A passed or a TLS queue's last decision stands for its proof.
		 */
		run();
		if (word == NVME_SUCCESS && queue_of(s) != NULL &&
		    (queue_of(s)->stage == STAGE_PASSING ||
			(s->host.ssl != NULL &&
			    (queue_of(s)->stage == STAGE_OPENED ||
				queue_of(s)->info.connect.queue != 0))))
			note_yes(s, &s->proved);
	} else if (action == STEP) {
		buf_u8(&b, word = get_u8(m));
		if (word == OUTCOME_PROVED)
			note_yes(s, &s->proved);
	}
	if (action != ORDER)
		put_auth_state(s, &b, m);
	buf_put(&b, m->p, MINIMUM(m->left, 4096));
	if (authenticator != -1)
		say_passing(authenticator, type, -1, b.data, b.len);
	buf_free(&b);
}

static void
toggle_authenticator(void)
{
	if (authenticator == -1) {
		HOLDS(answers_attach(&relay, pair(&authenticator)) == 0);
		return;
	}
	hang_up(authenticator, &relay.authenticator);
	authenticator = -1;
}

static void
act(struct stage *s, uint8_t type, struct cursor *m)
{
	enum action action = (type & ACTION) % ACTIONS;
	struct relay_queue *p = queue_of(s);

	if (action == HOST_BYTES || action == TARGET_BYTES)
		send_bytes(action == HOST_BYTES ? &s->host : &s->target, p,
		    type, m);
	else if (action == HOST_CONNECT && p != NULL)
		send_connect(&s->host, p, m);
	else if (action == DECIDE || action == STEP || action == ORDER)
		answer(s, action, m);
	else if (action == HOST_LEAVES || action == TARGET_LEAVES)
		shutdown(action == HOST_LEAVES ? s->host.fd : s->target.fd,
		    SHUT_WR);
	else if (action == HOST_RAW)
		(void)send(s->host.fd, m->p, m->left, 0);
	else if (action == HOST_UPDATES_KEY && s->host.ssl != NULL)
		(void)SSL_key_update(s->host.ssl, get_u8(m) & 1);
	else if (action == HOST_PAUSES)
		s->host.paused = !s->host.paused;
	else if (action == TARGET_PAUSES)
		s->target.paused = !s->target.paused;
	else if (action == AUTHENTICATOR_DIES)
		toggle_authenticator();
	else if (action == TIME_PASSES && p != NULL && p->deadline != NEVER) {
		p->deadline = clock_now() - SECOND;
		base_conn_retime(&p->conn);
	}
}

/* False at the end, which may come in the middle of a PDU. */
static bool
next_header(const struct framing *framing, const struct buf *b, size_t at,
    struct tcp_pdu *f)
{
	int found = at < b->len ?
	    tcp_pdu_decode_header(framing, b->data + at, b->len - at, f) :
	    0;

	HOLDS(found != -1);
	return found == 1;
}

/* Returns what the host was told of the target's digests and CPDA. */
static struct framing
check_host(const struct buf *b)
{
	struct framing framing = { 0 };
	struct tcp_pdu f;

	for (size_t at = 0; next_header(&framing, b, at, &f); at += f.len) {
		HOLDS(f.type & PDU_TO_HOST);
		if (f.type == PDU_ICRESP) {
			HOLDS(at == 0);
			framing = (struct framing){ f.fields[IC_DIGESTS],
				f.fields[IC_ALIGNMENT] };
		} else if (f.type == PDU_C2H_DATA)
			HOLDS(load_le(f.fields + DATA_LENGTH, 4) == f.data_len);
		else if (f.type != PDU_C2H_TERM_REQ)
			HOLDS(f.len == f.head_len);
		HOLDS(at > 0 || f.type == PDU_ICRESP ||
		    f.type == PDU_C2H_TERM_REQ);
		if (f.len > b->len - at)
			break;
	}
	return framing;
}

/* The length of a PDU, to a target that reads neither PLEN nor PDO. */
static uint64_t
trusted_length(const struct framing *framing, const struct tcp_pdu *f)
{
	size_t unit = 4 * ((size_t)framing->alignment + 1);
	uint64_t data = 0;

	if (f->type == PDU_H2C_DATA)
		data = load_le(f->fields + DATA_LENGTH, 4);
	else if (f->fields[SQE_SGL_TYPE] == SGL_IN_CAPSULE)
		data = load_le(f->fields + SQE_SGL_LENGTH, 4);
	if (data == 0)
		return f->head_len;
	return (f->head_len + unit - 1) / unit * unit + data +
	    (framing->digests & PDU_DDGST ? DIGEST_LEN : 0);
}

static bool
is_command(const struct tcp_pdu *f, uint8_t fabrics_type)
{
	return f->type == PDU_CAPSULE_CMD &&
	    is_fabrics(f->fields, fabrics_type);
}

static void
check_target(const struct stage *s, const struct framing *framing)
{
	const struct buf *b = &s->target.heard;
	size_t at, allowed = s->proved;
	bool passed, relayed = false;
	struct tcp_pdu f;

	if (!next_header(framing, b, 0, &f))
		return;
	HOLDS(f.type == PDU_ICREQ);
	if (!next_header(framing, b, at = f.len, &f))
		return;
	HOLDS(is_command(&f, FABRICS_CONNECT) &&
	    f.data_len == CONNECT_DATA_LEN &&
	    trusted_length(framing, &f) == f.len);
	if (f.len > b->len - at)
		return;
	if (memcmp(b->data + at + f.data_at + CONNECT_SUBNQN, NQN_DISCOVERY,
		sizeof(NQN_DISCOVERY)) == 0)
		allowed = 0;
	else
		HOLDS(at >= s->decided);
	passed = allowed != 0 &&
	    memcmp(b->data + at + f.data_at + CONNECT_HOSTNQN, PASSED_HOST,
		sizeof(PASSED_HOST)) == 0;
	if (load_le(f.fields + SQE_DWORD10 + 2, 2) != 0 && !passed)
		HOLDS(at >= s->proved && allowed != 0);
	for (at += f.len; next_header(framing, b, at, &f); at += f.len) {
		HOLDS(f.type == PDU_CAPSULE_CMD || f.type == PDU_H2C_DATA);
		HOLDS(!is_command(&f, FABRICS_CONNECT));
		/* Ours come after the host's proof, and before its commands. */
		if (is_command(&f, FABRICS_AUTH_SEND) ||
		    is_command(&f, FABRICS_AUTH_RECEIVE))
			HOLDS(passed || (at >= s->proved && !relayed));
		else
			HOLDS((relayed = at >= allowed));
		HOLDS(trusted_length(framing, &f) == f.len);
		if (f.len > b->len - at)
			return;
	}
	HOLDS(at == b->len || at >= allowed || passed);
}

static void
close_side(struct side *side)
{
	if (side->fd != -1)
		close(side->fd);
	buf_free(&side->heard);
	buf_free(&side->records);
	SSL_free(side->ssl);
}

static void
close_stage(struct stage *s)
{
	struct framing framing;
	struct relay_queue *p;

	s->host.paused = s->target.paused = false;
	run();
	/* No input is left in the stream of a queue that could take it. */
	HOLDS((p = queue_of(s)) == NULL || p->stage != STAGE_READY ||
	    p->queue.out.len > 0 || !p->host.ops->buffered(&p->host));
	shutdown(s->host.fd, SHUT_WR);
	run();
	/* One whose host is not being read leaves when its time is up. */
	while ((p = queue_of(s)) != NULL) {
		p->conn.conns->ops->evict(p, EVICT_LATE);
		run();
	}
	serve(s);
	framing = check_host(&s->host.heard);
	check_target(s, &framing);
	close_side(&s->host);
	close_side(&s->target);
	s->conn_id = 0;
}

static int
lowest_free_descriptor(void)
{
	int fd = dup(parent);

	HOLDS(fd != -1 && close(fd) == 0);
	return fd;
}

void
fuzz_relay(const uint8_t *data, size_t len)
{
	struct cursor c = CURSOR(data, len), m;
	struct chan_role role;
	struct stage *s;
	uint8_t type;
	int lowest;

	if (begin()) {
		HOLDS(real_init() == 0);
		relay_init(&relay);
		relay.now =
		    (struct relay_settings){ .routes = { { .listener = loopback,
						 .target = loopback,
						 .has_secret = true,
						 .tls = TLS_PERMITTED } },
			    .nroutes = 1,
			    .discovery = true };
		HOLDS(rules_add(&relay.rules,
			  &(struct gate_rule){
			      .kind = RULE_PASS, .host = PASSED_HOST }) == 0);
		relay.role.verbose = true;
		after_pass = serve_all;
	}
	for (s = stages; s < stages + nitems(stages); s++)
		*s = (struct stage){
			.target.fd = -1, .decided = NOT_YET, .proved = NOT_YET
		};
	HOLDS(chan_open(&relay.role.parent, pair(&parent), &relay_parent_role,
		  &relay) == 0);
	soften(&relay.role.parent, &role);
	lowest = lowest_free_descriptor();
	authenticator = -1;
	toggle_authenticator();
	while (next_record(&c, &type, &m)) {
		if ((s = &stages[(type & SECOND_QUEUE) != 0])->conn_id == 0)
			open_stage(s);
		act(s, type, &m);
		if (!(type & HASTY)) {
			run();
			run();
		}
	}
	for (s = stages; s < stages + nitems(stages); s++)
		if (s->conn_id != 0)
			close_stage(s);
	if (authenticator != -1)
		toggle_authenticator();
	HOLDS(relay.conns.count == 0 && relay.conns.srclimit.count == 0 &&
	    relay.discovery_queues.count == 0 && relay.discovery_bytes == 0 &&
	    TAILQ_EMPTY(&relay.dials));
	HOLDS(relay.role.parent.role != NULL &&
	    lowest_free_descriptor() == lowest);
	hang_up(parent, &relay.role.parent);
	relay.dialing = 0;
}
