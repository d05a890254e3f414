#include "keystore/backup.h"

#define MAGIC_LEN (sizeof(BACKUP_MAGIC) - 1)

static int
put_mac(struct buf *b, struct sealer *s, enum seal_purpose purpose, size_t len,
    struct error *err)
{
	uint8_t *mac = buf_zeros(b, SEAL_MAC_LEN);

	if (mac == NULL || b->failed)
		return fail(err, "out of memory");
	if (seal_mac(s, purpose, b->data, len, mac) == -1)
		return fail(err, "cannot seal the backup");
	return 0;
}

int
backup_begin(struct buf *b, struct sealer *s, const struct backup_header *h,
    struct error *err)
{
	buf_put(b, BACKUP_MAGIC, MAGIC_LEN);
	buf_u32(b, h->format);
	buf_u64(b, h->made);
	buf_u64(b, h->version);
	return put_mac(b, s, SEAL_CHECK, 0, err);
}

static int
put_row(void *b, const struct row *row, struct error *err)
{
	buf_row(b, row);
	return 0;
}

int
backup_add(struct buf *b, struct sealer *s, const struct record *r,
    struct error *err)
{
	return seal_record(s, r, put_row, b, err);
}

int
backup_end(struct buf *b, struct sealer *s, struct error *err)
{
	return put_mac(b, s, SEAL_BACKUP, b->len, err);
}

static int
check_backup(struct cursor *c, struct sealer **s, struct sealer *previous,
    struct backup_header *h, struct error *err)
{
	const struct cursor whole = *c;
	const uint8_t *magic = get_bytes(c, MAGIC_LEN), *check;
	uint32_t format = get_u32(c);

	if (magic == NULL || memcmp(magic, BACKUP_MAGIC, MAGIC_LEN) != 0)
		return fail_as(err, BAD_BACKUP, "this is not an aved backup");
	if (format > BACKUP_FORMAT)
		return fail_as(err, BAD_BACKUP,
		    "the backup has format %u, which is newer than this aved's "
		    "%d",
		    format, BACKUP_FORMAT);
	h->format = format;
	h->made = (int64_t)get_u64(c);
	h->version = get_u64(c);
	check = get_bytes(c, SEAL_MAC_LEN);
	if (check == NULL || c->left < SEAL_MAC_LEN)
		return fail_as(err, BAD_BACKUP, "the backup is cut short");
	if (previous != NULL && seal_verify(previous, SEAL_CHECK, "", 0, check))
		*s = previous;
	else if (!seal_verify(*s, SEAL_CHECK, "", 0, check))
		return fail_as(err, BAD_BACKUP,
		    "the backup was made under another master key, which is "
		    "not configured as \"previous\"");
	c->left -= SEAL_MAC_LEN;
	if (!seal_verify(*s, SEAL_BACKUP, whole.p, whole.left - SEAL_MAC_LEN,
		c->p + c->left))
		return fail_as(err, BAD_BACKUP,
		    "the backup is damaged, cut short or edited");
	return 0;
}

struct sealer *
backup_open(struct cursor *c, struct sealer *s, struct sealer *previous,
    struct backup_header *h, struct error *err)
{
	return check_backup(c, &s, previous, h, err) == 0 ? s : NULL;
}

int
backup_read(struct cursor *c, struct sealer *s, record_sink *sink, void *arg,
    struct error *err)
{
	struct unsealer u = { .sealer = s, .sink = sink, .arg = arg };
	struct row row;
	int result = 0;

	while (result == 0 && c->left > 0) {
		get_row(c, &row);
		result = c->failed ?
		    fail_as(err, BAD_BACKUP, "the backup is damaged") :
		    unseal_row(&u, &row, err);
	}
	if (result == 0)
		result = unseal_row(&u, NULL, err);
	unsealer_free(&u);
	return result;
}
