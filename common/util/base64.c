#include "common/util/base64.h"

static const char digits[] =
    "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

void
base64_encode(char *to, const void *bytes, size_t len)
{
	const uint8_t *from = bytes;
	uint32_t group;

	for (size_t at = 0; at < len; at += 3) {
		group = (uint32_t)from[at] << 16;
		if (at + 1 < len)
			group |= (uint32_t)from[at + 1] << 8;
		if (at + 2 < len)
			group |= from[at + 2];
		*to++ = digits[group >> 18];
		*to++ = digits[group >> 12 & 63];
		*to++ = (char)(at + 1 < len ? digits[group >> 6 & 63] : '=');
		*to++ = (char)(at + 2 < len ? digits[group & 63] : '=');
	}
}

ssize_t
base64_decode(uint8_t *to, const char *text, size_t len)
{
	uint8_t values[256], value;
	uint32_t group = 0;
	size_t bits = 0;

	if (len % 4 != 0)
		return -1;
	for (int i = 0; i < 2 && len > 0 && text[len - 1] == '='; i++)
		len--;
	memset(values, UINT8_MAX, sizeof(values));
	for (uint8_t i = 0; i < 64; i++)
		values[(uint8_t)digits[i]] = i;
	for (size_t at = 0; at < len; at++) {
		if ((value = values[(uint8_t)text[at]]) == UINT8_MAX)
			return -1;
		group = group << 6 | value;
		if ((bits += 6) >= 8) {
			bits -= 8;
			*to++ = (uint8_t)(group >> bits);
		}
	}
	return (ssize_t)(len * 3 / 4);
}

void
buf_encode_base64(struct buf *b, const void *bytes, size_t len)
{
	char *to = (char *)buf_zeros(b, BASE64_LEN(len));

	if (to != NULL)
		base64_encode(to, bytes, len);
}

int
buf_decode_base64(struct buf *b, const char *text, size_t len)
{
	uint8_t *to = buf_zeros(b, len / 4 * 3);
	ssize_t n = to != NULL ? base64_decode(to, text, len) : -1;

	if (n != -1)
		b->len -= len / 4 * 3 - (size_t)n;
	return n == -1 ? -1 : 0;
}
