/*
 * Writing and reading bytes. A failure sticks, so a run of calls needs one
 * check, at its end. Integers are little-endian unless the name says "be".
 */
#ifndef BUF_H
#define BUF_H

#include "common/compat/compat.h"

/* A growing buffer that wipes what it lets go of. All zeros is empty. */
struct buf {
	uint8_t *data;
	size_t len, cap;
	bool failed;
};

/* Makes room for that many more bytes. 0 or -1. */
int buf_reserve(struct buf *, size_t);
/* Appends that many zeros and returns them, or NULL. */
uint8_t *buf_zeros(struct buf *, size_t);
/* Appends a string in the form that get_str() reads. */
void buf_str(struct buf *, const char *);
/* Appends text, and keeps a NUL after it that len does not count. */
void buf_printf(struct buf *, const char *, ...) PRINTF_LIKE(2, 3);
/* Removes bytes from the front. */
void buf_drop(struct buf *, size_t);
/* Empties the buffer and forgets a failure; keeps the memory. */
void buf_reset(struct buf *);
void buf_free(struct buf *);

/* Returns the array with room for one more, or NULL. Wipes it if it moves. */
void *array_grow(void *array, size_t count, size_t *cap, size_t size);

static inline uint64_t
load_le(const uint8_t *p, size_t width)
{
	uint64_t v = 0;

#pragma GCC unroll 8
	for (size_t i = 0; i < width; i++)
		v |= (uint64_t)p[i] << (8 * i);
	return v;
}

static inline void
store_le(uint8_t *p, size_t width, uint64_t v)
{
#pragma GCC unroll 8
	for (size_t i = 0; i < width; i++)
		p[i] = (uint8_t)(v >> (8 * i));
}

#define COPY_STRIDE 16

/*
 * Copies, and returns the end. A verdict takes a dozen short copies, for which
 * both a call to libc and the "rep movs" that GCC picks on x86 are slow. So
 * what fills a stride goes in strides, of which the last may overlap. The empty
 * statements hide a number from the compiler, lest it make either of those.
 */
static inline void *
put_bytes(void *restrict to, const void *restrict from, size_t len)
{
	const uint8_t *p = from;
	uint8_t *q = to;

	if (!__builtin_constant_p(len))
		__asm__("" : "+r"(len));
	if (len < COPY_STRIDE)
		return (uint8_t *)memcpy(to, from, len) + len;
	for (size_t i = 0; i < len - COPY_STRIDE; i += COPY_STRIDE) {
		memcpy(q + i, p + i, COPY_STRIDE);
		__asm__("" : "+r"(i));
	}
	memcpy(q + len - COPY_STRIDE, p + len - COPY_STRIDE, COPY_STRIDE);
	return q + len;
}

static inline void
buf_put(struct buf *b, const void *p, size_t len)
{
	if (len == 0 || (len > b->cap - b->len && buf_reserve(b, len) == -1))
		return;
	memcpy(b->data + b->len, p, len);
	b->len += len;
}

static inline void
buf_le(struct buf *b, size_t width, uint64_t v)
{
	uint8_t bytes[8];

	store_le(bytes, width, v);
	buf_put(b, bytes, width);
}

#define buf_u8(b, v) buf_le(b, 1, (uint64_t)(v))
#define buf_u16(b, v) buf_le(b, 2, (uint64_t)(v))
#define buf_u32(b, v) buf_le(b, 4, (uint64_t)(v))
#define buf_u64(b, v) buf_le(b, 8, (uint64_t)(v))

/* A position in someone else's bytes. Reads past the end give zeros. */
struct cursor {
	const uint8_t *p;
	size_t left;
	bool failed;
};

#define CURSOR(bytes, len) ((struct cursor){ (const uint8_t *)(bytes), len, 0 })

/* Returns a string of at most max bytes, in place; "" on failure. */
const char *get_str(struct cursor *, size_t max);
/* Reads a big-endian integer. */
uint64_t get_be(struct cursor *, size_t width);
/* Copies the next bytes out. */
void get_copy(struct cursor *, void *, size_t);

/* Returns the next bytes in place, or NULL. */
static inline const uint8_t *
get_bytes(struct cursor *c, size_t len)
{
	const uint8_t *p = c->p;

	if (c->failed || len > c->left) {
		c->failed = true;
		c->left = 0;
		return NULL;
	}
	if (len > 0)
		c->p += len;
	c->left -= len;
	return p;
}

static inline uint64_t
get_le(struct cursor *c, size_t width)
{
	const uint8_t *p = get_bytes(c, width);

	return p == NULL ? 0 : load_le(p, width);
}

#define get_u8(c) ((uint8_t)get_le(c, 1))
#define get_u16(c) ((uint16_t)get_le(c, 2))
#define get_u32(c) ((uint32_t)get_le(c, 4))
#define get_u64(c) get_le(c, 8)

/* True if every read succeeded and nothing is left. */
static inline bool
cursor_done(const struct cursor *c)
{
	return !c->failed && c->left == 0;
}

#endif
