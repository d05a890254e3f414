#include "avectl/import/detect.h"
#include "aved/parent/config.h"
#include "avediscd/parent/config.h"
#include "avegated/parent/config.h"
#include "common/ave/hello.h"
#include "common/nvme/auth.h"
#include "common/nvme/dhchap.h"
#include "common/util/text.h"
#include "keystore/backup.h"
#include "keystore/import.h"
#include "libave/client.h"
#include "regress/fuzz/fuzz.h"

static struct buf
copy(const uint8_t *data, size_t len)
{
	struct buf b = { 0 };

	buf_put(&b, data, len);
	return b;
}

void
fuzz_pdu(const uint8_t *data, size_t len)
{
	static const struct dhchap_key ke;
	uint8_t pdu[PDU_REQUEST_MAX], response[HASH_MAX];
	struct request r, again;
	ssize_t n;

	for (; (n = request_decode(data, len, &r)) > 0;
	     data += n, len -= (size_t)n) {
		if (request_check(&r) != REQUEST_SOUND)
			continue;
		dhchap_response(&ke, &r, "a", 1, response);
		HOLDS(request_decode(pdu, request_encode(&r, pdu), &again) > 0);
		HOLDS(again.id == r.id &&
		    again.responder_len == r.responder_len &&
		    memcmp(again.response, r.response, r.hl) == 0);
	}
}

void
fuzz_delegated(const uint8_t *data, size_t len)
{
	uint8_t pdu[PDU_REQUEST_MAX];
	struct delegated_request d, again;
	struct ave_reply r, same;

	if (delegated_decode(data, len, &d) > 0 &&
	    request_check(&d.request) == REQUEST_SOUND) {
		HOLDS(delegated_decode(pdu, delegated_encode(&d, pdu), &again) >
		    0);
		HOLDS(again.flags == d.flags && again.sequence == d.sequence &&
		    again.request.responder_len == d.request.responder_len);
		HOLDS(!(d.flags & ASK_RESPONSE) ||
		    memcmp(again.challenge, d.challenge, d.request.hl) == 0);
	}
	r = (struct ave_reply){ .len = 0 };
	if (reply_decode(data, len, true, &r) > 0) {
		HOLDS(reply_decode(pdu, reply_encode(&r, pdu), true, &same) >
		    0);
		HOLDS(same.len == r.len &&
		    memcmp(same.bytes, r.bytes, r.len) == 0);
		HOLDS((reply_decode(data, len, false, &same) > 0) ==
		    (data[0] == 0xaf));
	}
}

static void
try_identity(const uint8_t *data, size_t len)
{
	uint8_t psk[HASH_MAX] = { 0 };
	struct host_identity host;
	struct identity id;

	if (host_identity_parse(data, len, &host) == 0)
		HOLDS(hostpsk_tls(&host, DIALECT_LINUX, psk, 32, psk) == 0);
	if (identity_parse(data, len, "nqn.ave", &id) == 0)
		HOLDS(id.entity_len <= NQN_MAX &&
		    psk_tls(&id, psk, 32, psk) == 0);
}

void
fuzz_hello(const uint8_t *data, size_t len)
{
	struct hello h;

	try_identity(data, len);
	if (hello_parse(data, len, &h) == -1)
		return;
	HOLDS(h.truncated <= len && h.noffers <= HELLO_OFFERS_MAX);
	for (const struct offer *o = h.offers; o < h.offers + h.noffers; o++) {
		HOLDS(o->binder >= data + h.truncated &&
		    o->binder + o->binder_len <= data + len);
		try_identity(o->identity, o->identity_len);
	}
}

void
fuzz_key(const uint8_t *data, size_t len)
{
	char text[KEY_TEXT_SIZE], safe[256];
	struct buf b = copy(data, len);
	struct key key, again;
	struct error e;

	if (key_parse_file(&b, KEY_ANY, &key, &e) != -1) {
		key_format(&key, text);
		HOLDS(key_parse(text, strlen(text), key.kind, &again, &e) ==
			0 &&
		    key_equal(&key, &again));
	}
	buf_free(&b);
	text_escape(safe, sizeof(safe), data, len, "");
	HOLDS(len == 0 ||
	    nqn_check(safe, MINIMUM(strlen(safe), NQN_MAX), &e) == 0 ||
	    strlen(safe) > NQN_MAX);
}

static void
try_config(const uint8_t *data, size_t len, const struct statement *table,
    void *conf)
{
	struct buf b = copy(data, len), errors = { 0 };
	struct error e;

	if (text_decode(&b, &e) == 0)
		HOLDS((conf_parse("/f", (char *)b.data, table, conf, &errors) ==
			  0) == (errors.len == 0));
	buf_free(&b);
	buf_free(&errors);
}

void
fuzz_config(const uint8_t *data, size_t len)
{
	const struct daemon_spec *specs[] = { &aved_spec, &avediscd_spec,
		&avegated_spec };
	struct error e;

	for (size_t i = 0; i < nitems(specs); i++) {
		void *c = config_new(specs[i]);

		try_config(data, len, specs[i]->statements, c);
		HOLDS(specs[i]->complete(c, &e) == 0 || e.text[0] != '\0');
		config_free(specs[i], c);
	}
}

void
fuzz_import(const uint8_t *data, size_t len)
{
	struct output out = { .json = false };
	struct source s = { .out = &out, .per_peer = len % 2 == 1 };
	struct buf b = copy(data, len), upload = { 0 };
	struct import_key k;
	struct cursor c;

	/* An SPDK source could name any file; here it finds none. */
	for (size_t i = 0; i < len; i++)
		if (data[i] == '/' && memmem(data, len, "config", 6) != NULL)
			b.data[i] = '+';
	source_parse(&s, "absent/f", false, &b);
	source_resolve(&s);
	faults_flush(&s.faults, &out);
	source_encode(&s, &upload);
	for (c = CURSOR(upload.data, upload.len); c.left > 0;) {
		get_import_key(&c, &k);
		HOLDS(!c.failed && key_valid(&k.key) && !key_lurks(k.nqn));
		HOLDS(!key_lurks(k.peer) && k.scope < IMPORT_SCOPES);
		HOLDS(!s.per_peer || k.scope != IMPORT_WIDENED);
	}
	source_free(&s);
	buf_free(&b);
	buf_free(&upload);
}

void
fuzz_avelog(const uint8_t *data, size_t len)
{
	struct avelog_entry e;
	struct avelog log;
	struct error why;
	uint64_t count = 0;

	if (avelog_open(&log, data, len, &why) == -1)
		return;
	while (avelog_next(&log, &e))
		count++;
	HOLDS(count == log.entries);
}

void
fuzz_auth(const uint8_t *data, size_t len)
{
	struct auth_message m, again;
	struct buf b = { 0 };

	if (auth_decode(data, len, &m) != 0)
		return;
	auth_encode(&m, &b);
	HOLDS(auth_decode(b.data, b.len, &again) == 0 && again.id == m.id &&
	    again.share_len == m.share_len && again.hashes == m.hashes);
	buf_free(&b);
}

static int
no_record_is_sound(void *arg, const struct record *r, struct error *e)
{
	HOLDS(r->damaged);
	return 0;
}

/* The rows of a backup or a store, as if its own MAC had held. */
void
fuzz_rows(const uint8_t *data, size_t len)
{
	static struct sealer *sealer;
	struct cursor c = CURSOR(data, len);
	struct backup_header header;
	struct error e;

	if (sealer == NULL)
		sealer = sealer_new((const uint8_t[MASTER_LEN]){ 1 });
	HOLDS(backup_open(&c, sealer, NULL, &header, &e) == NULL);
	c = CURSOR(data, len);
	backup_read(&c, sealer, no_record_is_sound, NULL, &e);
}

static void
count_outcome(void *arg, int status, int reason)
{
	HOLDS(++*(int *)arg == 1);
}

/* What a server sends to libave. */
void
fuzz_results(const uint8_t *data, size_t len)
{
	static const uint8_t zeros[32];
	const struct ave_request r = { "h", zeros, zeros, 1, 0, 0, AVE_SHA256,
		'H' };
	static struct ave *a;
	int outcomes[8] = { 0 };

	if (a == NULL) {
		HOLDS((a = ave_new()) != NULL &&
		    ave_add_server(a, "a", "127.0.0.1", 0) == AVE_OK);
		key_generate(&a->key, KEY_PSK);
	}
	a->first = a->unsent = a->next = a->expired_before = 1;
	a->in_len = 0;
	a->extended = len > 0 && data[0] != 0xaf;
	for (size_t i = 0; i < nitems(outcomes); i++)
		HOLDS(ave_submit(a, &r, count_outcome, &outcomes[i]) == AVE_OK);
	queue_fill(a);
	buf_reset(&a->out);
	queue_receive(a, data, len);
	queue_fail(a, a->next, AVE_ERR_CANCELLED);
	for (size_t i = 0; i < nitems(outcomes); i++)
		HOLDS(outcomes[i] == 1);
}
