#include <ctype.h>
#include <stdio.h>

#include "common/nvme/crc.h"
#include "common/nvme/key.h"
#include "common/util/base64.h"
#include "common/util/text.h"

#define CRC_LEN 4
#define BASE64_MAX 92

static const struct form {
	const char *family, *prefix, *noun, *lengths;
	uint8_t last_hash, longest;
} forms[] = {
	[KEY_SECRET] = { "DHHC-", "DHHC-1:", "a DH-HMAC-CHAP secret",
	    "32, 48 or 64", HASH_SHA512, 64 },
	[KEY_PSK] = { "NVMeTLSkey-", "NVMeTLSkey-1:", "a PSK", "32 or 48",
	    HASH_SHA384, 48 },
	[KEY_TLS] = { "NVMeTLSkey-", "NVMeTLSkey-1:", "a PSK", "32 or 48",
	    HASH_SHA384, 48 },
};

enum key_kind
key_sniff(const char *s, size_t len)
{
	for (enum key_kind kind = KEY_SECRET; kind <= KEY_PSK; kind++) {
		size_t n = strlen(forms[kind].family);

		if (len >= n && strncasecmp(s, forms[kind].family, n) == 0)
			return kind;
	}
	return KEY_ANY;
}

static size_t
count_keys(const char *s, size_t len)
{
	size_t count = 0, n;
	enum key_kind kind;

	for (size_t i = 0; i < len; i++) {
		if ((kind = key_sniff(s + i, len - i)) == KEY_ANY)
			continue;
		n = i + strlen(forms[kind].family) + 1;
		count += n < len && s[n] == ':';
	}
	return count;
}

bool
key_lurks(const char *s)
{
	return count_keys(s, strlen(s)) > 0;
}

bool
key_valid(const struct key *key)
{
	if (key->kind == KEY_PIN)
		return key->hash == HASH_SHA256 && key->len == KEY_PIN_LEN;
	return key->kind >= KEY_SECRET && key->kind <= KEY_TLS &&
	    key->hash <= forms[key->kind].last_hash && key->len >= 32 &&
	    key->len <= forms[key->kind].longest && key->len % 16 == 0;
}

/* Decodes the base64 part, and checks its length and CRC. */
static int
parse_payload(const char *s, size_t len, struct key *key, struct error *err)
{
	const struct form *form = &forms[key->kind];
	uint8_t raw[BASE64_MAX];
	size_t pad = 0, n;
	int result = 0;

	while (pad < 2 && pad < len && s[len - 1 - pad] == '=')
		pad++;
	for (size_t i = 0; i < len - pad; i++) {
		if (isspace((unsigned char)s[i]))
			return fail_as(err, BAD_KEY,
			    "the key is broken by white space");
		if (!isalnum((unsigned char)s[i]) && s[i] != '+' && s[i] != '/')
			return fail_as(err, BAD_KEY,
			    "the key is not valid base64");
	}
	if (len % 4 != 0)
		return fail_as(err, BAD_KEY,
		    "the key's base64 is cut short or too long");
	n = len / 4 * 3 - pad;
	n = n > CRC_LEN ? n - CRC_LEN : 0;
	key->len = (uint8_t)MINIMUM(n, UINT8_MAX);
	if (!key_valid(key))
		return fail_as(err, BAD_KEY,
		    "bad length: the key has %zu bytes; %s has %s", n,
		    form->noun, form->lengths);

	if (base64_decode(raw, s, len) == -1)
		result = fail_as(err, BAD_KEY, "the key is not valid base64");
	else if (load_le(raw + n, CRC_LEN) != crc32_gzip(raw, n))
		result = fail_as(err, BAD_KEY,
		    "the key's CRC does not match: it is mistyped or damaged");
	else
		memcpy(key->bytes, raw, n);
	explicit_bzero(raw, sizeof(raw));
	return result;
}

static int
parse_prefix(const char *s, size_t len, enum key_kind want, struct key *key,
    struct error *err)
{
	const struct form *form;
	size_t n;

	if ((key->kind = key_sniff(s, len)) == KEY_ANY)
		return fail_as(err, BAD_KEY,
		    "not a key: it does not begin with %s",
		    want == KEY_ANY ? "DHHC-1: or NVMeTLSkey-1:" :
				      forms[want].prefix);
	if (key->kind == KEY_PSK && want == KEY_TLS)
		key->kind = KEY_TLS;
	form = &forms[key->kind];
	if (want != KEY_ANY && key->kind != want)
		return fail_as(err, BAD_KEY, "this is %s, where %s is needed",
		    form->noun, forms[want].noun);
	n = strlen(form->prefix);
	if (len < n || memcmp(s, form->prefix, n) != 0)
		return fail_as(err, BAD_KEY,
		    "unknown key format: %s begins with %s", form->noun,
		    form->prefix);
	if (len < n + 3 || s[n] != '0' || s[n + 1] < '0' ||
	    s[n + 1] > '0' + form->last_hash || s[n + 2] != ':')
		return fail_as(err, BAD_KEY,
		    "bad hash field: %s has 00 to %02d after %s", form->noun,
		    form->last_hash, form->prefix);
	key->hash = (uint8_t)(s[n + 1] - '0');
	return (int)n + 3;
}

int
key_parse(const char *s, size_t len, enum key_kind want, struct key *key,
    struct error *err)
{
	const char *colon;
	int skip;

	memset(key, 0, sizeof(*key));
	text_trim(&s, &len, true);
	if (len == 0)
		return fail_as(err, BAD_KEY,
		    "there is no key: the text is empty");
	if (count_keys(s, len) > 1)
		return fail_as(err, BAD_KEY,
		    "there is more than one key; give one alone");
	if ((skip = parse_prefix(s, len, want, key, err)) == -1)
		return -1;
	s += skip;
	len -= (size_t)skip;
	if ((colon = memchr(s, ':', len)) != NULL && colon != s + len - 1)
		return fail_as(err, BAD_KEY, "other text follows the key");
	if (parse_payload(s, len - (colon != NULL), key, err) == -1) {
		explicit_bzero(key, sizeof(*key));
		return -1;
	}
	return colon == NULL;
}

int
key_parse_file(struct buf *b, enum key_kind want, struct key *key,
    struct error *err)
{
	if (text_decode(b, err) == -1)
		return -1;
	return key_parse((const char *)b->data, b->len, want, key, err);
}

void
key_format(const struct key *key, char *text)
{
	uint8_t raw[KEY_MAX + CRC_LEN];
	char base64[BASE64_MAX + 1] = "";

	memcpy(raw, key->bytes, key->len);
	store_le(raw + key->len, CRC_LEN, crc32_gzip(raw, key->len));
	base64_encode(base64, raw, key->len + CRC_LEN);
	snprintf(text, KEY_TEXT_SIZE, "%s0%c:%s:", forms[key->kind].prefix,
	    '0' + key->hash, base64);
	explicit_bzero(raw, sizeof(raw));
	explicit_bzero(base64, sizeof(base64));
}

void
key_generate(struct key *key, enum key_kind kind)
{
	memset(key, 0, sizeof(*key));
	key->kind = kind;
	/* Every revision of the specification reads a 00 PSK alike. */
	key->hash = kind == KEY_PSK ? HASH_NONE : HASH_SHA256;
	key->len = 32;
	arc4random_buf(key->bytes, key->len);
}

bool
key_equal(const struct key *a, const struct key *b)
{
	return secret_equal(a, b, sizeof(*a));
}

const char *
key_kind_name(enum key_kind kind)
{
	switch (kind) {
	case KEY_SECRET:
		return "secret";
	case KEY_PSK:
		return "psk";
	case KEY_TLS:
		return "tls";
	default:
		return "cert";
	}
}

void
buf_key(struct buf *b, const struct key *key)
{
	buf_u8(b, key->kind);
	buf_u8(b, key->hash);
	buf_u8(b, key->len);
	buf_put(b, key->bytes, key->len);
}

void
get_key(struct cursor *c, struct key *key)
{
	memset(key, 0, sizeof(*key));
	key->kind = get_u8(c);
	key->hash = get_u8(c);
	key->len = get_u8(c);
	if (key_valid(key))
		get_copy(c, key->bytes, key->len);
	else if (key->len != 0 || key->hash != 0 || key->kind > KEY_TLS) {
		memset(key, 0, sizeof(*key));
		get_bytes(c, SIZE_MAX);
	}
}
