#include <stdarg.h>
#include <stdio.h>

#include "common/util/buf.h"

int
buf_reserve(struct buf *b, size_t more)
{
	uint8_t *data;
	size_t cap;

	if (more <= b->cap - b->len && b->data != NULL)
		return 0;
	if (b->failed || more > SIZE_MAX / 4 || b->cap > SIZE_MAX / 4) {
		b->failed = true;
		return -1;
	}
	cap = MAXIMUM(b->len + more, MAXIMUM(b->cap * 2, 64));
	/* Not realloc(3), which would leave a copy of the bytes behind. */
	if ((data = malloc(cap)) == NULL) {
		b->failed = true;
		return -1;
	}
	if (b->data != NULL)
		memcpy(data, b->data, b->len);
	freezero(b->data, b->len);
	b->data = data;
	b->cap = cap;
	return 0;
}

uint8_t *
buf_zeros(struct buf *b, size_t len)
{
	if (buf_reserve(b, len) == -1)
		return NULL;
	b->len += len;
	return memset(b->data + b->len - len, 0, len);
}

void
buf_str(struct buf *b, const char *s)
{
	size_t len = strlen(s);

	if (len > UINT16_MAX)
		b->failed = true;
	buf_u16(b, len);
	buf_put(b, s, len + 1);
}

void
buf_printf(struct buf *b, const char *fmt, ...)
{
	va_list ap;
	int n;

	va_start(ap, fmt);
	n = vsnprintf(NULL, 0, fmt, ap);
	va_end(ap);
	if (n < 0 || buf_reserve(b, (size_t)n + 1) == -1) {
		b->failed = true;
		return;
	}
	va_start(ap, fmt);
	vsnprintf((char *)b->data + b->len, (size_t)n + 1, fmt, ap);
	va_end(ap);
	b->len += (size_t)n;
}

void
buf_drop(struct buf *b, size_t len)
{
	if ((len = MINIMUM(len, b->len)) == 0)
		return;
	b->len -= len;
	memmove(b->data, b->data + len, b->len);
	explicit_bzero(b->data + b->len, len);
}

void
buf_reset(struct buf *b)
{
	buf_drop(b, b->len);
	b->failed = false;
}

void
buf_free(struct buf *b)
{
	freezero(b->data, b->len);
	memset(b, 0, sizeof(*b));
}

void *
array_grow(void *array, size_t count, size_t *cap, size_t size)
{
	size_t more = MAXIMUM(count * 2, 4);
	void *grown;

	if (count < *cap)
		return array;
	if ((grown = calloc(more, size)) == NULL)
		return NULL;
	if (count > 0)
		memcpy(grown, array, count * size);
	freezero(array, count * size);
	*cap = more;
	return grown;
}

const char *
get_str(struct cursor *c, size_t max)
{
	size_t len = get_u16(c);
	const uint8_t *p = get_bytes(c, len + 1);

	if (p == NULL || len > max || memchr(p, '\0', len + 1) != p + len) {
		c->failed = true;
		c->left = 0;
		return "";
	}
	return (const char *)p;
}

uint64_t
get_be(struct cursor *c, size_t width)
{
	uint64_t v = 0;

	while (width-- > 0)
		v = v << 8 | get_u8(c);
	return v;
}

void
get_copy(struct cursor *c, void *to, size_t len)
{
	const uint8_t *p = get_bytes(c, len);

	if (p != NULL)
		memcpy(to, p, len);
	else
		memset(to, 0, len);
}
