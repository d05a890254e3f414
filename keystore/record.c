#include "common/ave/psk.h"
#include "keystore/record.h"

static int
compare(const struct keyrow *row, enum key_kind kind, const char *peer,
    bool outgoing)
{
	int order = (int)row->key.kind - (int)kind;

	if (order == 0 && (row->peer[0] != '\0' || peer[0] != '\0'))
		order = strcmp(row->peer, peer);
	return order != 0 ? order : (int)row->outgoing - (int)outgoing;
}

/* Finds where a row is, or would go. */
static bool
locate(const struct record *r, enum key_kind kind, const char *peer,
    bool outgoing, size_t *at)
{
	size_t low = 0, high = r->nrows;
	int order;

	while (low < high) {
		*at = low + (high - low - 1) / 2;
		if ((order = compare(&r->rows[*at], kind, peer, outgoing)) == 0)
			return true;
		if (order < 0)
			low = *at + 1;
		else
			high = *at;
	}
	*at = low;
	return false;
}

struct keyrow *
record_find(const struct record *r, enum key_kind kind, const char *peer,
    bool outgoing)
{
	size_t at;

	return locate(r, kind, peer, outgoing, &at) ? &r->rows[at] : NULL;
}

struct keyrow *
record_find_same(const struct record *r, const struct keyrow *row)
{
	struct keyrow *same =
	    record_find(r, row->key.kind, row->peer, row->outgoing);

	return same != NULL && key_equal(&same->key, &row->key) ? same : NULL;
}

bool
record_holds(const struct record *r, const char *peer, const struct key *key)
{
	const struct keyrow *current = record_find(r, key->kind, peer, false);
	const struct keyrow *old = record_find(r, key->kind, peer, true);

	return (current != NULL && key_equal(&current->key, key)) ||
	    (old != NULL && key_equal(&old->key, key));
}

bool
record_in_order(const struct record *r)
{
	for (size_t i = 0; i < r->nrows; i++) {
		const struct keyrow *row = &r->rows[i];

		if (row->outgoing ? i == 0 ||
			    compare(row - 1, row->key.kind, row->peer, false) !=
				0 :
				    i > 0 &&
			    compare(row - 1, row->key.kind, row->peer, false) >=
				0)
			return false;
	}
	return true;
}

int
record_format(const struct record *r)
{
	bool third = r->delegated;

	for (size_t i = 0; !third && i < r->nrows; i++)
		third = r->rows[i].stamp != 0 || r->rows[i].key.kind == KEY_TLS;
	if (third)
		return 3;
	return r->family ? 2 : 1;
}

static bool
identical(const struct keyrow *a, const struct keyrow *b)
{
	return a->version == b->version && a->outgoing == b->outgoing &&
	    a->stamp == b->stamp && a->created == b->created &&
	    a->expires == b->expires &&
	    memcmp(&a->key, &b->key, sizeof(a->key)) == 0 &&
	    (a->peer == b->peer || strcmp(a->peer, b->peer) == 0);
}

struct kept
record_compare(const struct record *a, const struct record *b)
{
	size_t most = a != NULL && b != NULL ? MINIMUM(a->nrows, b->nrows) : 0;
	struct kept k = NONE_KEPT;

	while (k.head < most && identical(&a->rows[k.head], &b->rows[k.head]))
		k.head++;
	while (k.head + k.tail < most &&
	    identical(&a->rows[a->nrows - 1 - k.tail],
		&b->rows[b->nrows - 1 - k.tail]))
		k.tail++;
	return k;
}

bool
record_ends_key(const struct record *old, const struct record *r,
    struct kept kept)
{
	if (r == NULL || (old->enabled && !r->enabled))
		return true;
	EACH_CHANGED_ROW(row, old, kept)
		if (!record_holds(r, row->peer, &row->key))
			return true;
	/* A peer's first key ends the main one for it, unless that has grace.
	 */
	EACH_CHANGED_ROW(row, r, kept)
		if (row->peer[0] != '\0' &&
		    record_find(old, row->key.kind, row->peer, false) == NULL &&
		    record_find(r, row->key.kind, row->peer, true) == NULL)
			return true;
	return false;
}

int
record_copy(struct record *to, const struct record *from)
{
	*to = *from;
	to->cap = from->nrows + 2;
	if ((to->rows = reallocarray(NULL, to->cap, sizeof(*to->rows))) ==
	    NULL) {
		to->nrows = to->cap = 0;
		return -1;
	}
	for (size_t i = 0; i < from->nrows; i++)
		to->rows[i] = from->rows[i];
	return 0;
}

int
record_excerpt(struct record *to, const struct record *from, const char *peer)
{
	/* Two rows for each of four main keys, and of the peer's two. */
	size_t most = 12;

	*to = *from;
	to->nrows = to->cap = 0;
	if ((to->rows = reallocarray(NULL, most + 2, sizeof(*to->rows))) ==
	    NULL)
		return -1;
	to->cap = most + 2;
	for (size_t i = 0; i < from->nrows && to->nrows < most; i++)
		if (from->rows[i].peer[0] == '\0' ||
		    strcmp(from->rows[i].peer, peer) == 0)
			to->rows[to->nrows++] = from->rows[i];
	return 0;
}

int
record_take(struct record *to, const struct record *from, size_t *taken,
    enum key_kind kind, const char *peer)
{
	size_t end = from->nrows, count, cap;
	struct keyrow *rows;

	if (peer != NULL && locate(from, kind, peer, true, &end))
		end++;
	if (end <= *taken)
		return 0;
	if (to->nrows + (count = end - *taken) > to->cap) {
		cap = to->nrows + from->nrows - *taken + 2;
		cap = MAXIMUM(cap, 2 * to->cap);
		if ((rows = reallocarray(NULL, cap, sizeof(*rows))) == NULL)
			return -1;
		for (size_t i = 0; i < to->nrows; i++)
			rows[i] = to->rows[i];
		freezero(to->rows, to->nrows * sizeof(*rows));
		to->rows = rows;
		to->cap = cap;
	}
	memcpy(to->rows + to->nrows, from->rows + *taken,
	    count * sizeof(*rows));
	to->nrows += count;
	*taken = end;
	return 0;
}

void
record_expire(struct record *r, int64_t now)
{
	size_t kept = 0;

	for (size_t i = 0; i < r->nrows; i++)
		if (!r->rows[i].outgoing || r->rows[i].expires > now)
			r->rows[kept++] = r->rows[i];
	if (kept < r->nrows)
		explicit_bzero(r->rows + kept,
		    (r->nrows - kept) * sizeof(*r->rows));
	r->nrows = kept;
}

int
record_set(struct record *r, const struct keyrow *row)
{
	struct keyrow *rows;
	size_t at;

	if (!locate(r, row->key.kind, row->peer, row->outgoing, &at)) {
		rows = array_grow(r->rows, r->nrows, &r->cap, sizeof(*rows));
		if (rows == NULL)
			return -1;
		r->rows = rows;
		memmove(rows + at + 1, rows + at,
		    (r->nrows++ - at) * sizeof(*rows));
	}
	r->rows[at] = *row;
	return 0;
}

bool
record_unset(struct record *r, enum key_kind kind, const char *peer,
    bool outgoing)
{
	size_t at;

	if (!locate(r, kind, peer, outgoing, &at))
		return false;
	memmove(r->rows + at, r->rows + at + 1,
	    (--r->nrows - at) * sizeof(*r->rows));
	explicit_bzero(r->rows + r->nrows, sizeof(*r->rows));
	return true;
}

void
record_free(struct record *r)
{
	freezero(r->rows, r->nrows * sizeof(*r->rows));
	r->rows = NULL;
	r->nrows = r->cap = 0;
}

/* Adds a key and its outgoing one. True if the fallback key applies too. */
static bool
gather(const struct record *r, enum key_kind kind, const char *peer,
    int64_t now, const struct keyrow **out, size_t *count)
{
	const struct keyrow *row = record_find(r, kind, peer, false);

	if (row == NULL)
		return true;
	out[(*count)++] = row++;
	/* An outgoing row exists only straight after its successor. */
	if (row == r->rows + r->nrows || !row->outgoing || row->expires <= now)
		return false;
	if (row->key.len > 0)
		out[(*count)++] = row;
	return row->key.len == 0;
}

size_t
record_secrets(const struct record *r, const char *peer, int64_t now,
    const struct keyrow **out)
{
	size_t count = 0;

	if (*peer == '\0' || gather(r, KEY_SECRET, peer, now, out, &count))
		gather(r, KEY_SECRET, "", now, out, &count);
	return count;
}

const struct keyrow *
record_peer_secret(const struct record *r, const char *peer, uint64_t stamp,
    int64_t now)
{
	const struct keyrow *rows[RECORD_CHOICES], *newer, *older;
	size_t count = record_secrets(r, peer, now, rows);

	for (size_t i = 0; i + 1 < count; i++) {
		/* A rotation that is undone makes the newer secret outgoing. */
		bool undone = rows[i + 1]->outgoing &&
		    rows[i + 1]->stamp > rows[i]->stamp;

		newer = rows[i + undone];
		older = rows[i + !undone];
		if (stamp != 0 && stamp >= newer->stamp)
			return newer;
		if (rows[i + 1]->outgoing)
			return older;
	}
	return count > 0 ? rows[count - 1] : NULL;
}

size_t
record_tls_keys(const struct record *r, const char *peer, int64_t now,
    const struct keyrow **out)
{
	size_t count = 0;

	if (gather(r, KEY_TLS, peer, now, out, &count))
		gather(r, KEY_TLS, "", now, out, &count);
	return count;
}

size_t
record_pins(const struct record *r, int64_t now, const struct keyrow **out)
{
	size_t count = 0;

	gather(r, KEY_PIN, "", now, out, &count);
	return count;
}

size_t
record_openers(const struct record *r, int64_t now, const struct keyrow **out)
{
	size_t count = 0, usable = 0;

	if (gather(r, KEY_PSK, "", now, out, &count))
		gather(r, KEY_SECRET, "", now, out, &count);
	for (size_t i = 0; i < count; i++)
		if (psk_possible(&out[i]->key))
			out[usable++] = out[i];
	return usable;
}

size_t
record_member_openers(const struct record *r, const struct record *family,
    int64_t now, const struct keyrow **out)
{
	size_t count = 0;

	if (r == NULL || gather(r, KEY_PSK, "", now, out, &count))
		gather(family, KEY_PSK, "", now, out, &count);
	return count;
}
