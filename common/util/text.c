#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

#include "common/util/text.h"

#define BYTE_ORDER_MARK 0xfeff
#define DURATION_MAX (3650U * 86400)

size_t
utf8_next(const void *text, size_t len, uint32_t *code)
{
	static const uint32_t least[] = { 0, 0, 0x80, 0x800, 0x10000 };
	const uint8_t *s = text;
	size_t n;

	if (len == 0)
		return 0;
	if ((*code = s[0]) < 0x80)
		return 1;
	n = s[0] >= 0xf0 ? 4 : s[0] >= 0xe0 ? 3 : 2;
	if (s[0] < 0xc0 || s[0] > 0xf4 || n > len)
		return 0;
	*code &= 0x7fU >> n;
	for (size_t i = 1; i < n; i++) {
		if ((s[i] & 0xc0) != 0x80)
			return 0;
		*code = *code << 6 | (s[i] & 0x3f);
	}
	if (*code < least[n] || *code > 0x10ffff || *code >> 11 == 0x1b)
		return 0;
	return n;
}

bool
text_hidden(uint32_t c)
{
	return c < 0x20 || (c >= 0x7f && c <= 0x9f) || c == 0x61c ||
	    (c >= 0x200b && c <= 0x200f) || (c >= 0x2028 && c <= 0x202e) ||
	    (c >= 0x2060 && c <= 0x2069) || c == BYTE_ORDER_MARK;
}

static void
put_utf8(struct buf *b, uint32_t c)
{
	int more = c < 0x80 ? 0 : c < 0x800 ? 1 : c < 0x10000 ? 2 : 3;

	buf_u8(b, (more > 0 ? 0xff80U >> more : 0) | c >> (6 * more));
	while (more-- > 0)
		buf_u8(b, 0x80 | (c >> (6 * more) & 0x3f));
}

/* Tells the code unit's size and order from a mark, or from where NULs are. */
static size_t
unit_width(const uint8_t *s, size_t len, bool *big)
{
	size_t nuls[2] = { 0, 0 };

	*big = len >= 2 && (s[0] == 0xfe || s[0] == 0);
	if (len >= 4 &&
	    (memcmp(s, "\xff\xfe\0\0", 4) == 0 ||
		memcmp(s, "\0\0\xfe\xff", 4) == 0))
		return 4;
	if (len >= 2 &&
	    (memcmp(s, "\xff\xfe", 2) == 0 || memcmp(s, "\xfe\xff", 2) == 0))
		return 2;
	len = MINIMUM(len, 256);
	for (size_t i = 0; i < len; i++)
		nuls[i % 2] += s[i] == 0;
	*big = nuls[0] > nuls[1];
	return nuls[!*big] > len / 4 ? 2 : 1;
}

static int
narrow(struct buf *b, size_t width, bool big, struct error *err)
{
	struct cursor in = CURSOR(b->data, b->len);
	struct buf out = { 0 };
	uint32_t c, low;

	while (in.left > 0) {
		c = (uint32_t)(big ? get_be(&in, width) : get_le(&in, width));
		if (width == 2 && c >> 10 == 0x36) {
			low = (uint32_t)(big ? get_be(&in, 2) : get_le(&in, 2));
			if (low >> 10 == 0x37)
				c = 0x10000 +
				    ((c & 0x3ff) << 10 | (low & 0x3ff));
		}
		if (in.failed || c > 0x10ffff || c >> 11 == 0x1b) {
			buf_free(&out);
			return fail_as(err, BAD_INPUT, "damaged UTF-%zu text",
			    width * 8);
		}
		put_utf8(&out, c);
	}
	buf_free(b);
	*b = out;
	return 0;
}

int
text_decode(struct buf *b, struct error *err)
{
	size_t width, i, n = 0;
	uint8_t *s;
	bool big;

	width = unit_width(b->data, b->len, &big);
	if (width > 1 && narrow(b, width, big, err) == -1)
		return -1;
	if (buf_zeros(b, 1) == NULL || b->failed)
		return fail(err, "out of memory");
	s = b->data;
	if (memchr(s, '\0', --b->len) != NULL)
		return fail_as(err, BAD_INPUT, "not text: it holds a NUL byte");
	for (i = 0; i < b->len; i++) {
		/* Joining files leaves marks at the start of later lines. */
		if ((n == 0 || s[n - 1] == '\n') &&
		    strncmp((char *)s + i, "\xef\xbb\xbf", 3) == 0)
			i += 2;
		else if (s[i] != '\r')
			s[n++] = s[i];
		else if (s[i + 1] != '\n')
			s[n++] = '\n';
	}
	/* DOS ends a file with ^Z. */
	if (n > 0 && s[n - 1] == 0x1a)
		n--;
	explicit_bzero(s + n, b->len - n);
	b->len = n;
	return 0;
}

static bool
trimmed(uint32_t c, bool quotes)
{
	if (c == '"' || c == '\'' || (c >= 0x2018 && c <= 0x201e))
		return quotes;
	return c == ' ' || (c >= '\t' && c <= '\r') || c == 0xa0 ||
	    c == 0x200b || c == 0x202f || c == 0x3000 || c == BYTE_ORDER_MARK;
}

void
text_trim(const char **s, size_t *len, bool quotes)
{
	uint32_t c;
	size_t n;

	while ((n = utf8_next(*s, *len, &c)) > 0 && trimmed(c, quotes)) {
		*s += n;
		*len -= n;
	}
	while (*len > 0) {
		for (n = 1; n < MINIMUM(*len, 4); n++)
			if (((*s)[*len - n] & 0xc0) != 0x80)
				break;
		if (utf8_next(*s + *len - n, n, &c) != n || !trimmed(c, quotes))
			break;
		*len -= n;
	}
}

char *
text_escape(char *to, size_t size, const void *text, size_t len,
    const char *also)
{
	const uint8_t *s = text;
	size_t at = 0, n;
	uint32_t c;

	for (; len > 0 && at + 5 <= size; s += n, len -= n) {
		n = utf8_next(s, len, &c);
		if (n == 0 || text_hidden(c) ||
		    (n == 1 && strchr(also, *s) != NULL)) {
			snprintf(to + at, 5, "\\x%02x", *s);
			at += 4;
			n = 1;
		} else {
			memcpy(to + at, s, n);
			at += n;
		}
	}
	to[at] = '\0';
	return to;
}

/* Reads leading digits; returns what follows, or NULL if none or too many. */
static const char *
digits(const char *s, uint64_t *value)
{
	if (!isdigit((unsigned char)*s))
		return NULL;
	for (*value = 0; isdigit((unsigned char)*s); s++) {
		if (*value > (UINT64_MAX - 9) / 10)
			return NULL;
		*value = *value * 10 + (uint64_t)(*s - '0');
	}
	return s;
}

int
text_number(const char *s, uint64_t min, uint64_t max, uint64_t *value,
    struct error *err)
{
	const char *end = digits(s, value);

	if (end == NULL || *end != '\0' || *value < min || *value > max)
		return fail_as(err, BAD_INPUT,
		    "\"%s\" is not a number from %" PRIu64 " to %" PRIu64, s,
		    min, max);
	return 0;
}

int
text_duration(const char *s, uint32_t *seconds, struct error *err)
{
	static const char units[] = "smhd";
	static const uint32_t scales[] = { 1, 60, 3600, 86400 };
	const char *unit;
	uint64_t n;
	const char *end = digits(s, &n);

	if (end == NULL || strlen(end) != 1 ||
	    (unit = strchr(units, *end)) == NULL)
		return fail_as(err, BAD_INPUT,
		    "\"%s\" is not a time such as 30s, 10m, 24h or 7d", s);
	if (n == 0 || n > DURATION_MAX / scales[unit - units])
		return fail_as(err, BAD_INPUT,
		    "\"%s\" is not a time from 1s to 3650d", s);
	*seconds = (uint32_t)n * scales[unit - units];
	return 0;
}

int
hex_decode(const char *hex, size_t ndigits, uint8_t *to, size_t len)
{
	int c;

	if (ndigits != 2 * len)
		return -1;
	memset(to, 0, len);
	for (size_t i = 0; i < ndigits; i++) {
		if (!isxdigit(c = (unsigned char)hex[i]))
			return -1;
		c = isdigit(c) ? c - '0' : tolower(c) - 'a' + 10;
		to[i / 2] = (uint8_t)(to[i / 2] << 4 | c);
	}
	return 0;
}

char *
hex_encode(char *to, const uint8_t *bytes, size_t len)
{
	for (size_t i = 0; i < 2 * len; i++)
		to[i] =
		    "0123456789abcdef"[bytes[i / 2] >> (i % 2 ? 0 : 4) & 15];
	to[2 * len] = '\0';
	return to;
}

char *
json_escape(char *to, const char *s, size_t len, bool keep_bytes)
{
	uint32_t c = 0;

	for (size_t n; len > 0; s += MAXIMUM(n, 1), len -= MAXIMUM(n, 1)) {
		if ((n = utf8_next(s, len, &c)) == 0 && keep_bytes)
			to += snprintf(to, 7, "\\\\x%02x", (uint8_t)*s);
		else if (n == 0 || text_hidden(c))
			to += snprintf(to, 7, "\\u%04x",
			    n == 0 ? 0xfffd : (uint16_t)c);
		else {
			if (c == '"' || c == '\\')
				*to++ = '\\';
			to = put_bytes(to, s, n);
		}
	}
	return to;
}

void
buf_json(struct buf *b, const char *s)
{
	size_t len = strlen(s), room = 6 * len + 1;
	char *to;

	buf_u8(b, '"');
	if ((to = (char *)buf_zeros(b, room)) != NULL)
		b->len -= room - (size_t)(json_escape(to, s, len, false) - to);
	buf_u8(b, '"');
}
