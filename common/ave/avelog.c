#include <inttypes.h>

#include "common/ave/avelog.h"

#define ENTRY_HEAD 232
#define RECORD_LEN 20

void
avelog_encode(struct buf *b, uint64_t generation,
    const struct avelog_entry *entries, size_t count)
{
	buf_u64(b, generation);
	buf_u64(b, count);
	buf_zeros(b, AVELOG_HEADER_LEN - 16);
	for (size_t i = 0; i < count; i++) {
		const struct avelog_entry *e = &entries[i];

		buf_u32(b, ENTRY_HEAD + RECORD_LEN * e->count);
		buf_put(b, e->nqn, strlen(e->nqn));
		buf_zeros(b, NQN_SIZE - strlen(e->nqn));
		buf_u32(b, e->count);
		for (size_t n = 0; n < e->count; n++) {
			buf_u16(b, e->addresses[n].family);
			buf_u16(b, e->addresses[n].port);
			buf_put(b, e->addresses[n].ip,
			    sizeof(e->addresses[n].ip));
		}
	}
	if (!b->failed)
		store_le(b->data + 20, 4, b->len);
}

static int
get_record(struct cursor *c, struct address *a, struct error *err)
{
	*a = (struct address){ .family = get_u8(c) };
	get_bytes(c, 1);
	a->port = get_u16(c);
	get_copy(c, a->ip, sizeof(a->ip));
	if (a->family == ADDRESS_IPV4)
		memset(a->ip + 4, 0, sizeof(a->ip) - 4);
	else if (a->family != ADDRESS_IPV6)
		return fail_as(err, BAD_INPUT, "unknown address family %u",
		    a->family);
	return a->port == 0 ? fail_as(err, BAD_INPUT, "a record has port 0") :
			      0;
}

static int
get_entry(struct cursor *c, struct avelog_entry *e, struct error *err)
{
	size_t room = c->left, total = get_u32(c);

	get_copy(c, e->nqn, NQN_SIZE);
	e->count = get_u32(c) & 0xff;
	if (c->failed)
		return fail_as(err, BAD_INPUT,
		    "NUMREC counts more entries than TADLPL holds");
	if (total != ENTRY_HEAD + RECORD_LEN * e->count)
		return fail_as(err, BAD_INPUT,
		    "TEL is %zu, which does not fit %zu records", total,
		    e->count);
	if (total > room)
		return fail_as(err, BAD_INPUT, "TEL reaches beyond TADLPL");
	if (nqn_check(e->nqn, strnlen(e->nqn, NQN_SIZE), err) == -1)
		return -1;
	for (size_t i = 0; i < e->count; i++)
		if (get_record(c, &e->addresses[i], err) == -1)
			return -1;
	return 0;
}

int
avelog_length(const uint8_t *p, size_t len, size_t *length, struct error *err)
{
	if (len < AVELOG_HEADER_LEN)
		return fail_as(err, BAD_INPUT,
		    "the page is shorter than its header");
	if (load_le(p + 16, 2) != 0)
		return fail_as(err, BAD_INPUT, "unknown record format %" PRIu64,
		    load_le(p + 16, 2));
	*length = (size_t)load_le(p + 20, 4);
	if (*length < AVELOG_HEADER_LEN || *length > AVELOG_MAX)
		return fail_as(err, BAD_INPUT,
		    "TADLPL is %zu, not from %d to %d", *length,
		    AVELOG_HEADER_LEN, AVELOG_MAX);
	return 0;
}

bool
avelog_begins(const uint8_t *p, size_t len)
{
	struct error err;

	return avelog_length(p, len, &len, &err) == 0;
}

int
avelog_open(struct avelog *log, const uint8_t *p, size_t len, struct error *err)
{
	struct avelog_entry entry;
	struct cursor c;
	size_t length;

	if (avelog_length(p, len, &length, err) == -1)
		return -1;
	if (length > len)
		return fail_as(err, BAD_INPUT,
		    "TADLPL is %zu, but there are only %zu bytes", length, len);
	log->generation = load_le(p, 8);
	log->entries = load_le(p + 8, 8);
	log->rest = c =
	    CURSOR(p + AVELOG_HEADER_LEN, length - AVELOG_HEADER_LEN);
	for (uint64_t i = 0; i < log->entries; i++)
		if (get_entry(&c, &entry, err) == -1)
			return fail(err, "entry %" PRIu64 ": %s", i, err->text);
	if (c.left > 0)
		return fail_as(err, BAD_INPUT,
		    "TADLPL holds more than the entries that NUMREC counts");
	return 0;
}

bool
avelog_next(struct avelog *log, struct avelog_entry *entry)
{
	struct error err;

	return log->rest.left > 0 && get_entry(&log->rest, entry, &err) == 0;
}
