#include <stdarg.h>
#include <stdio.h>

#include "aved/replicator/layout.h"

#define LABEL_FORMAT 1
#define BLOB_DIGITS 32

const char *
name_format(struct name *n, const char *fmt, ...)
{
	va_list ap;

	va_start(ap, fmt);
	vsnprintf(n->text, sizeof(n->text), fmt, ap);
	va_end(ap);
	return n->text;
}

const char *
name_blob(struct name *n, const struct label *l)
{
	return name_format(n, "%c%016llx%016llx", (int)l->kind,
	    (unsigned long long)l->generation, (unsigned long long)l->nonce);
}

bool
name_is_blob(const char *s)
{
	return (*s == BLOB_ENTRY || *s == BLOB_SNAPSHOT) &&
	    strspn(s + 1, "0123456789abcdef") == BLOB_DIGITS &&
	    s[1 + BLOB_DIGITS] == '\0';
}

const char *
name_below(const char *name, const char *folder)
{
	size_t len = strlen(folder);

	return strncmp(name, folder, len) == 0 ? name + len : NULL;
}

void
head_get(struct cursor *c, struct head *h)
{
	h->len = get_u8(c);
	get_copy(c, h->bytes, h->len);
}

void
head_put(struct buf *b, const struct head *h)
{
	buf_u8(b, h->len);
	buf_put(b, h->bytes, h->len);
}

void
head_set(struct head *h, const struct buf *value)
{
	if ((h->len = (uint8_t)MINIMUM(value->len, sizeof(h->bytes))) > 0)
		memcpy(h->bytes, value->data, h->len);
}

bool
head_equal(const struct head *a, const struct head *b)
{
	return a->len == b->len && memcmp(a->bytes, b->bytes, a->len) == 0;
}

void
label_encode(struct buf *b, const struct label *l)
{
	buf_u8(b, LABEL_FORMAT);
	buf_u64(b, l->generation);
	head_put(b, &l->head);
	buf_u32(b, l->size);
	buf_u64(b, l->nonce);
	if (l->nonce == 0)
		buf_put(b, l->bytes, l->size);
}

int
label_decode(struct label *l, enum blob_kind kind, const struct buf *value)
{
	struct cursor c = CURSOR(value->data, value->len);
	uint8_t format = get_u8(&c);

	l->kind = kind;
	l->generation = get_u64(&c);
	head_get(&c, &l->head);
	l->size = get_u32(&c);
	l->nonce = get_u64(&c);
	l->bytes = l->nonce == 0 ? get_bytes(&c, l->size) : NULL;
	if (format != LABEL_FORMAT || l->size > LEDGER_BLOB_MAX)
		return -1;
	return cursor_done(&c) ? 0 : -1;
}

size_t
label_pieces(const struct label *l)
{
	return l->nonce == 0 ? 0 : (l->size + PIECE_SIZE - 1) / PIECE_SIZE;
}

size_t
label_piece_size(const struct label *l, size_t number)
{
	return MINIMUM(l->size - number * PIECE_SIZE, PIECE_SIZE);
}
