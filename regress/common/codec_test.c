/* The pure functions: published vectors, and seeded properties. */
#include <atf-c.h>

#include <openssl/hmac.h>

#include "common/ave/avelog.h"
#include "common/ave/hello.h"
#include "common/compat/bulk.h"
#include "common/nvme/auth.h"
#include "common/nvme/crc.h"
#include "common/nvme/dhchap.h"
#include "common/nvme/nvmetcp.h"
#include "common/util/file.h"
#include "common/util/text.h"
#include "regress/tools/kit.h"

#define ROUNDS 500

static uint64_t seed = 8019;

static size_t
below(size_t limit)
{
	return kit_random(&seed) % limit;
}

/* Calls back with the columns of each row but the first; false if it is absent.
 */
static bool
each_row(const atf_tc_t *tc, const char *name, void (*check)(char **))
{
	char path[PATH_MAX], *columns[24], *text, *line;
	struct buf b = { 0 };
	struct error e;
	size_t rows = 0;

	snprintf(path, sizeof(path), "%s/source/%s",
	    atf_tc_get_config_var(tc, "srcdir"), name);
	if (file_load_text(path, 1 << 20, &b, &e) == -1)
		return false;
	text = (char *)b.data;
	while ((line = strsep(&text, "\n")) != NULL && *line != '\0') {
		for (size_t i = 0; i < nitems(columns); i++)
			columns[i] = strsep(&line, "\t");
		if (rows++ > 0)
			check(columns);
	}
	ATF_REQUIRE(rows > 10);
	return true;
}

static void
same_hex(const uint8_t *p, size_t len, const char *expected)
{
	char hex[2 * KEY_MAX + 1];

	ATF_REQUIRE_STREQ(expected, hex_encode(hex, p, len));
}

static void
check_connection(char **c)
{
	uint8_t retained[KEY_MAX], psk[HASH_MAX];
	char text[IDENTITY_MAX + 1];
	struct identity id;
	struct error e;
	struct key key;

	ATF_REQUIRE(key_parse(c[2], strlen(c[2]), KEY_ANY, &key, &e) == 0);
	ATF_REQUIRE(psk_retained(&key,
			strcmp(c[3], "tp8019") ? FORMULA_BASE : FORMULA_TP8019,
			c[0], c[1], retained) == 0);
	same_hex(retained, key.len, c[4]);
	ATF_REQUIRE(identity_parse(c[5], strlen(c[5]), c[1], &id) == 0);
	ATF_REQUIRE(identity_format(text, id.version, id.suite, c[0], c[1],
			retained, key.len) == 0);
	ATF_REQUIRE_STREQ(c[5], text);
	ATF_REQUIRE(psk_tls(&id, retained, key.len, psk) == 0);
	same_hex(psk, hash_len(id.suite), c[6]);
}

CASE(connection_vectors)
{
	ATF_REQUIRE(each_row(tc, "regress/vectors/connection.tsv",
	    check_connection));
}

static void
check_public_tls(char **c, struct key *key)
{
	enum hash suite = (enum hash)kit_number(c[2]);
	char text[IDENTITY_MAX + 1];
	uint8_t psk[HASH_MAX];
	struct identity id;

	if (key->hash != HASH_NONE)
		ATF_REQUIRE(hash_derive(key->hash, key->bytes, key->len,
				"HostNQN", c[5], strlen(c[5]), key->bytes,
				key->len) == 0);
	ATF_REQUIRE(identity_format(text, c[3][0] != '0', suite, c[5], c[6],
			key->bytes, key->len) == 0);
	ATF_REQUIRE(identity_parse(text, strlen(text), c[6], &id) == 0);
	if (strcmp(c[0], "tls_psk") == 0) {
		ATF_REQUIRE(psk_tls(&id, key->bytes, key->len, psk) == 0);
		same_hex(psk, hash_len(suite), c[7]);
	} else
		ATF_REQUIRE_STREQ(c[7],
		    strcmp(c[0], "identity") == 0 ? text : id.digest);
}

static void
check_public(char **c)
{
	struct key key = { .kind = strstr(c[0], "dhhc") ? KEY_SECRET : KEY_PSK,
		.hash = c[1][0] != '\0' ? (uint8_t)kit_number(c[1]) : 0,
		.len = (uint8_t)(strlen(c[4]) / 2) };
	char text[KEY_TEXT_SIZE];
	struct error e;

	if (strcmp(c[0], "decode") == 0) {
		if (key_parse(c[4], strlen(c[4]), KEY_ANY, &key, &e) == 0)
			same_hex(key.bytes, key.len, c[7]);
		else
			ATF_REQUIRE(strcmp(c[7], "error:crc") == 0 &&
			    strstr(e.text, "CRC"));
		return;
	}
	ATF_REQUIRE(hex_decode(c[4], strlen(c[4]), key.bytes, key.len) == 0);
	if (strcmp(c[0], "crc32") == 0)
		snprintf(text, sizeof(text), "%08x",
		    crc32_gzip(key.bytes, key.len));
	else if (strncmp(c[0], "encode", 6) == 0)
		key_format(&key, text);
	else {
		check_public_tls(c, &key);
		return;
	}
	ATF_REQUIRE_STREQ(c[7], text);
}

CASE(public_vectors)
{
	if (!each_row(tc, "../shared/vectors/public-tls-psk.tsv", check_public))
		atf_tc_skip("the published vectors are not beside the project");
}

static void
random_key(struct key *key, enum key_kind kind)
{
	size_t kinds = kind == KEY_SECRET ? 3 : 2;

	*key = (struct key){ kind, (uint8_t)below(kinds + 1),
		(uint8_t)(32 + 16 * below(kinds)), { 0 } };
	kit_random_bytes(&seed, key->bytes, key->len);
}

static void
random_name(char *nqn)
{
	size_t len = 1 + below(NQN_MAX);

	for (size_t i = 0; i < len; i++)
		nqn[i] = (char)(' ' + below(95));
	nqn[len] = '\0';
}

struct sample {
	struct key secret;
	char responder[NQN_SIZE], authenticator[NQN_SIZE];
	uint8_t challenge[HASH_MAX], response[HASH_MAX];
	struct dhchap_key ke;
	struct request r;
};

static void
random_request(struct sample *s)
{
	uint8_t hash = (uint8_t)(1 + below(3));

	random_key(&s->secret, KEY_SECRET);
	random_name(s->responder);
	random_name(s->authenticator);
	kit_random_bytes(&seed, s->challenge, HASH_MAX);
	s->r = (struct request){ kit_random(&seed), (uint32_t)kit_random(&seed),
		(uint16_t)below(65536), (uint8_t)below(256),
		below(2) ? 'H' : 'C', hash, (uint8_t)hash_len(hash),
		(uint8_t)strlen(s->responder), false, s->challenge, s->response,
		s->responder };
	dhchap_key_init(&s->ke, &s->secret, s->responder);
	dhchap_response(&s->ke, &s->r, s->authenticator,
	    strlen(s->authenticator), s->response);
}

static const EVP_MD *
md_of(unsigned int hash)
{
	return hash == HASH_SHA256 ? EVP_sha256() :
	    hash == HASH_SHA384	   ? EVP_sha384() :
				     EVP_sha512();
}

CASE(saved_states_equal_hmac)
{
	uint8_t ke[KEY_MAX], mac[HASH_MAX];
	struct buf m = { 0 };
	struct sample s;
	unsigned int len;

	for (int i = 0; i < 10 * ROUNDS; i++) {
		random_request(&s);
		memcpy(ke, s.secret.bytes, len = s.secret.len);
		buf_printf(&m, "%sNVMe-over-Fabrics", s.responder);
		if (s.secret.hash != HASH_NONE)
			HMAC(md_of(s.secret.hash), s.secret.bytes, s.secret.len,
			    m.data, m.len, ke, &len);
		buf_reset(&m);
		buf_put(&m, s.challenge, s.r.hl);
		buf_u32(&m, s.r.sequence);
		buf_u16(&m, s.r.transaction);
		buf_u8(&m, s.r.concatenation);
		buf_printf(&m, "%s%s%c%s",
		    s.r.role == 'H' ? "HostHost" : "Controller", s.responder, 0,
		    s.authenticator);
		HMAC(md_of(s.r.hash), ke, (int)len, m.data, m.len, mac, &len);
		ATF_REQUIRE(len == s.r.hl && memcmp(mac, s.response, len) == 0);
		buf_reset(&m);
	}
}

static bool
verifies(const struct sample *s, const uint8_t *pdu, size_t len)
{
	uint8_t right[HASH_MAX];
	struct request r;

	if (request_decode(pdu, len, &r) <= 0 ||
	    request_check(&r) != REQUEST_SOUND)
		return false;
	dhchap_response(&s->ke, &r, s->authenticator, strlen(s->authenticator),
	    right);
	return secret_equal(right, r.response, r.hl);
}

CASE(every_hashed_bit_counts)
{
	uint8_t pdu[PDU_REQUEST_MAX];
	struct sample s;
	size_t len;

	for (int i = 0; i < 30; i++) {
		random_request(&s);
		len = request_encode(&s.r, pdu);
		for (size_t bit = 0; bit < 8 * len; bit++) {
			size_t at = bit / 8;
			bool free_byte = at == 1 || at == 3 || at == 23 ||
			    (at >= 8 && at < 16);

			pdu[at] ^= 1 << bit % 8;
			ATF_REQUIRE_MSG(verifies(&s, pdu, len) == free_byte,
			    "bit %zu", bit);
			pdu[at] ^= 1 << bit % 8;
		}
	}
}

CASE(pdus_round_trip)
{
	uint8_t pdu[PDU_REQUEST_MAX], again[PDU_REQUEST_MAX];
	struct result sent, got;
	struct request r;
	struct sample s;
	size_t len;

	for (int i = 0; i < ROUNDS; i++) {
		random_request(&s);
		len = request_encode(&s.r, pdu);
		for (size_t part = 0; part < len; part++)
			ATF_REQUIRE(request_decode(pdu, part, &r) == 0);
		ATF_REQUIRE(request_decode(pdu, len, &r) == (ssize_t)len &&
		    r.id == s.r.id);
		ATF_REQUIRE(request_encode(&r, again) == len &&
		    memcmp(pdu, again, len) == 0);
		sent = (struct result){ r.id, (uint8_t)below(256),
			(uint8_t)below(256) };
		result_encode(&sent, pdu);
		ATF_REQUIRE(result_decode(pdu, PDU_RESULT_LEN, &got) ==
		    PDU_RESULT_LEN);
		ATF_REQUIRE(got.id == sent.id && got.authres == sent.authres &&
		    got.reason == sent.reason);
	}
}

CASE(keys_round_trip)
{
	char text[KEY_TEXT_SIZE];
	struct key key, back;
	struct error e;

	for (int i = 0; i < ROUNDS; i++) {
		random_key(&key, below(2) ? KEY_SECRET : KEY_PSK);
		key_format(&key, text);
		ATF_REQUIRE(key_parse(text, strlen(text), KEY_ANY, &back, &e) ==
		    0);
		ATF_REQUIRE(key_equal(&key, &back));
		text[16 + below(32)] ^= 1;
		ATF_REQUIRE(key_parse(text, strlen(text), KEY_ANY, &back, &e) ==
		    -1);
	}
}

CASE(four_identities)
{
	struct buf b = { 0 };
	struct hello h;

	kit_hex(&b, "010000660303");
	buf_zeros(&b, 33);
	kit_hex(&b,
	    "00021302"
	    "0100"
	    "003b"
	    "00290037"
	    "0023");
	for (int i = 0; i < 5; i++)
		buf_put(&b, (uint8_t[]){ 0, 1, (uint8_t)('a' + i), 0, 0, 0, 0 },
		    7);
	kit_hex(&b,
	    "0010"
	    "020000"
	    "020000"
	    "020000"
	    "020000"
	    "03000000");
	ATF_REQUIRE(hello_parse(b.data, b.len, &h) == 0);
	ATF_REQUIRE(h.noffers == 4 && *h.offers[3].identity == 'd' &&
	    h.truncated == b.len - 18);
	while (b.len-- > 0)
		ATF_REQUIRE(hello_parse(b.data, b.len, &h) == -1);
}

static void
random_entry(struct avelog_entry *e)
{
	memset(e, 0, sizeof(*e));
	random_name(e->nqn);
	e->count = below(2) ? below(3) : AVELOG_RECORDS_MAX - below(2);
	for (struct address *a = e->addresses; a < e->addresses + e->count;
	     a++) {
		a->family = below(2) ? ADDRESS_IPV4 : ADDRESS_IPV6;
		a->port = (uint16_t)(1 + below(65535));
		kit_random_bytes(&seed, a->ip,
		    a->family == ADDRESS_IPV4 ? 4 : 16);
	}
}

CASE(log_page)
{
	/* NUMREC, RECFMT, TADLPL, TEL and the count of records. */
	static const size_t counts[] = { 8, 15, 16, 20, 21, 23, 1024, 1025,
		1252 };
	struct avelog_entry entries[4], e;
	struct buf b = { 0 };
	struct avelog log;
	struct error why;

	for (uint64_t i = 0; i < ROUNDS; i++, buf_reset(&b)) {
		size_t count = 1 + below(nitems(entries));

		for (size_t n = 0; n < count; n++)
			random_entry(&entries[n]);
		avelog_encode(&b, ~i, entries, count);
		ATF_REQUIRE(avelog_open(&log, b.data, b.len, &why) == 0 &&
		    log.generation == ~i);
		for (size_t n = 0; n < count; n++) {
			ATF_REQUIRE(avelog_next(&log, &e) &&
			    e.count == entries[n].count);
			ATF_REQUIRE_STREQ(entries[n].nqn, e.nqn);
			ATF_REQUIRE(memcmp(e.addresses, entries[n].addresses,
					e.count * sizeof(struct address)) == 0);
		}
		ATF_REQUIRE(!avelog_next(&log, &e));
		ATF_REQUIRE(avelog_open(&log, b.data, below(b.len), &why) ==
		    -1);
		/* What a controller returns past the end is undefined. */
		buf_u32(&b, ~i);
		ATF_REQUIRE(avelog_open(&log, b.data, b.len, &why) == 0 &&
		    log.entries == count);
		b.data[counts[i % nitems(counts)]] ^= 1 << below(8);
		ATF_REQUIRE(avelog_open(&log, b.data, b.len, &why) == -1);
	}
}

CASE(frames_round_trip)
{
	uint8_t fields[PDU_FIELDS_MAX], data[PDU_DATA_MAX];
	struct buf b = { 0 };
	struct tcp_pdu got;

	/* The check value in every catalogue of CRCs. */
	ATF_REQUIRE(crc32_castagnoli((const uint8_t *)"123456789", 9) ==
	    0xe3069283);
	kit_random_bytes(&seed, fields, sizeof(fields));
	kit_random_bytes(&seed, data, sizeof(data));
	for (int i = 0; i < ROUNDS; i++, buf_reset(&b)) {
		struct framing f = { (uint8_t)below(4), (uint8_t)below(32) };
		struct tcp_pdu sent = { .type = (uint8_t)below(8),
			.fields = fields,
			.data = data };

		sent.data_len = sent.type > PDU_ICRESP && below(2) ?
		    below(sizeof(data)) :
		    0;
		tcp_pdu_encode(&f, &sent, &b);
		ATF_REQUIRE(tcp_pdu_decode(&f, b.data, below(b.len), &got) ==
		    0);
		ATF_REQUIRE(tcp_pdu_decode(&f, b.data, b.len, &got) ==
		    (ssize_t)b.len);
		ATF_REQUIRE(got.type == sent.type && !got.data_damaged &&
		    got.data_len == sent.data_len &&
		    memcmp(got.data, data, got.data_len) == 0);
		ATF_REQUIRE(memcmp(got.fields, fields,
				tcp_pdu_header_len(got.type) - 8) == 0);
	}
}

CASE(auth_round_trip)
{
	static const uint8_t value[FFDHE_MAX] = { 1, 2, 3 };
	const struct auth_message all[] = {
		{ AUTH_NEGOTIATE, 1, .dhchap = true, .hashes = 6,
		    .groups = 33 },
		{ AUTH_CHALLENGE, 2, .hl = 48, .hash = 2, .group = 1,
		    .sequence = 9, .challenge = value, .share = value,
		    .share_len = 256 },
		{ AUTH_REPLY, 3, .hl = 32, .response = value },
		{ AUTH_REPLY, 4, .hl = 64, .sequence = 5, .challenge = value,
		    .response = value },
		{ AUTH_SUCCESS1, 5, .hl = 32, .response = value },
		{ AUTH_SUCCESS2, .transaction = 6 },
		{ AUTH_FAILURE1, 7, .explanation = AUTH_BAD_PAYLOAD },
	};
	struct buf b = { 0 }, again = { 0 };
	struct auth_message m;

	for (size_t i = 0; i < nitems(all);
	     i++, buf_reset(&b), buf_reset(&again)) {
		auth_encode(&all[i], &b);
		ATF_REQUIRE(auth_decode(b.data, b.len - 1, &m) ==
		    AUTH_BAD_PAYLOAD);
		ATF_REQUIRE(auth_decode(b.data, b.len, &m) == 0 &&
		    m.transaction == i + 1);
		auth_encode(&m, &again);
		ATF_REQUIRE(b.len == again.len &&
		    memcmp(b.data, again.data, b.len) == 0);
	}
}

CASE(groups_are_rfc_7919)
{
	uint8_t share[FFDHE_MAX], ours[FFDHE_MAX], theirs[FFDHE_MAX];

	for (unsigned int group = 1; group < FFDHE_GROUPS; group++) {
		DH *dh = ffdhe_begin(group, share);
		DH *named = DH_new_by_nid(OBJ_sn2nid(auth_group_name(group)));
		int len = (int)ffdhe_len(group);

		ATF_REQUIRE(dh != NULL && named != NULL &&
		    DH_generate_key(named));
		ATF_REQUIRE(BN_cmp(DH_get0_p(dh), DH_get0_p(named)) == 0);
		ATF_REQUIRE(DH_compute_key_padded(theirs, DH_get0_pub_key(dh),
				named) == len);
		ATF_REQUIRE(BN_bn2binpad(DH_get0_pub_key(named), share, len) ==
		    len);
		ATF_REQUIRE(ffdhe_finish(dh, share, (size_t)len, ours) == 0 &&
		    memcmp(ours, theirs, (size_t)len) == 0);
		ATF_REQUIRE(BN_bn2binpad(DH_get0_p(named), share, len) == len);
		share[len - 1]--;
		ATF_REQUIRE(ffdhe_finish(dh, share, (size_t)len, ours) == -1);
	}
}

CASE(every_compared_bit_counts)
{
	uint8_t a[70], b[sizeof(a)];

	arc4random_buf(a, sizeof(a));
	memcpy(b, a, sizeof(a));
	for (size_t len = 0; len <= sizeof(a); len++) {
		for (size_t bit = 0; bit < 8 * sizeof(a); bit++) {
			b[bit / 8] ^= 1 << bit % 8;
			ATF_REQUIRE(secret_equal(a, b, len) ==
			    (bit / 8 >= len));
			b[bit / 8] ^= 1 << bit % 8;
		}
	}
}

CASE(bulk_tables_are_zeros_and_apart)
{
	uint8_t *tables[4] = { 0 };
	size_t sizes[nitems(tables)] = { 0 };

	bulk_begin();
	ATF_REQUIRE(bulk_map(SIZE_MAX / 2, 4) == NULL);
	for (size_t round = 0; round < 100; round++) {
		size_t i = below(nitems(tables));

		for (size_t at = 0; at < sizes[i]; at += 4096)
			ATF_REQUIRE(tables[i][at] == i + 1);
		if (tables[i] != NULL)
			bulk_unmap(tables[i], sizes[i]);
		sizes[i] = (1 + below(4)) * BULK_UNIT / 2;
		ATF_REQUIRE((tables[i] = bulk_map(1, sizes[i])) != NULL);
		for (size_t at = 0; at < sizes[i]; at += 4096) {
			ATF_REQUIRE(tables[i][at] == 0);
			tables[i][at] = (uint8_t)(i + 1);
		}
	}
}

CASE(short_copies_are_exact)
{
	uint8_t from[300], to[sizeof(from) + 2 * COPY_STRIDE];
	uint8_t expected[sizeof(to)];

	for (size_t i = 0; i < sizeof(from); i++)
		from[i] = (uint8_t)(1 + below(255));
	for (size_t len = 0; len <= sizeof(from); len++) {
		const uint8_t *last = from + sizeof(from) - len;
		size_t at = 1 + below(COPY_STRIDE);

		memset(to, 0, sizeof(to));
		memset(expected, 0, sizeof(expected));
		memcpy(expected + at, last, len);
		ATF_REQUIRE(put_bytes(to + at, last, len) == to + at + len);
		ATF_REQUIRE(memcmp(to, expected, sizeof(to)) == 0);
	}
}

static void
check_identity(const char *text, const char *dialect, const uint8_t *psk,
    size_t len, const char *expected)
{
	struct host_identity id, again;
	uint8_t out[HASH_MAX];
	enum dialect d = strcmp(dialect, "linux-6.15") == 0 ? DIALECT_LINUX :
							      DIALECT_RFC8446;

	ATF_REQUIRE(host_identity_parse(text, strlen(text), &id) == 0);
	again = id;
	ATF_REQUIRE(hostpsk_tls(&again,
			strcmp(dialect, "libnvme-1.15") == 0 ? DIALECT_LIBNVME :
							       d,
			psk, len, out) == 0);
	ATF_REQUIRE_STREQ(again.digest, id.digest);
	same_hex(out, hash_len(id.suite), expected);
}

static void
check_retained(char **c)
{
	uint8_t retained[KEY_MAX];
	struct error e;
	struct key key;

	ATF_REQUIRE(key_parse(c[2], strlen(c[2]), KEY_TLS, &key, &e) == 0);
	ATF_REQUIRE(hostpsk_retained(&key,
			strcmp(c[1], "rfc") == 0 ? DIALECT_RFC8446 :
						   DIALECT_LIBNVME,
			"nqn.2026-01.org.example:host", retained) == 0);
	check_identity(c[3], c[1], retained, key.len, c[4]);
}

CASE(libnvme_retained_keys)
{
	ATF_REQUIRE(each_row(tc, "regress/vectors/libnvme-retained.tsv",
	    check_retained));
}

static void
check_generated(char **c)
{
	struct buf shared = { 0 }, c1 = { 0 }, c2 = { 0 };
	enum hash hash = kit_number(c[5]);
	uint8_t psk[HASH_MAX];

	kit_hex(&shared, c[14]);
	kit_hex(&c1, c[16]);
	kit_hex(&c2, c[17]);
	ATF_REQUIRE(hostpsk_generated(hash, shared.data, shared.len, c1.data,
			c2.data, psk) == 0);
	same_hex(psk, hash_len(hash), c[20]);
	check_identity(c[22], c[1], psk, hash_len(hash), c[23]);
}

CASE(linux_generated_keys)
{
	ATF_REQUIRE(each_row(tc, "regress/vectors/linux-concat.tsv",
	    check_generated));
}

ATF_TP_ADD_TCS(tp)
{
	ATF_TP_ADD_TC(tp, libnvme_retained_keys);
	ATF_TP_ADD_TC(tp, linux_generated_keys);
	ATF_TP_ADD_TC(tp, connection_vectors);
	ATF_TP_ADD_TC(tp, public_vectors);
	ATF_TP_ADD_TC(tp, saved_states_equal_hmac);
	ATF_TP_ADD_TC(tp, every_hashed_bit_counts);
	ATF_TP_ADD_TC(tp, pdus_round_trip);
	ATF_TP_ADD_TC(tp, keys_round_trip);
	ATF_TP_ADD_TC(tp, four_identities);
	ATF_TP_ADD_TC(tp, log_page);
	ATF_TP_ADD_TC(tp, frames_round_trip);
	ATF_TP_ADD_TC(tp, auth_round_trip);
	ATF_TP_ADD_TC(tp, groups_are_rfc_7919);
	ATF_TP_ADD_TC(tp, every_compared_bit_counts);
	ATF_TP_ADD_TC(tp, bulk_tables_are_zeros_and_apart);
	ATF_TP_ADD_TC(tp, short_copies_are_exact);
	return atf_no_error();
}
