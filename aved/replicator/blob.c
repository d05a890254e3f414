#include "aved/replicator/blob.h"
#include "common/util/clock.h"

/* Blobs whose data is kept: an entry, a snapshot, and an abandoned one. */
#define KEPT_MAX 3
#define TRACKED_MAX 256
#define IDLE_MAX (120 * SECOND)

static void
drop_pieces(struct blob *b)
{
	while (b->count > 0)
		buf_free(&b->pieces[--b->count]);
	free(b->pieces);
	b->pieces = NULL;
	b->size = b->cap = 0;
	b->lost = true;
}

void
blob_free(struct blob *b)
{
	if (b != NULL)
		drop_pieces(b);
	free(b);
}

struct blob *
blobs_take(struct blobs *set, uint32_t serial)
{
	struct blob *b;

	TAILQ_FOREACH(b, set, entry) {
		if (b->serial == serial) {
			TAILQ_REMOVE(set, b, entry);
			return b;
		}
	}
	if ((b = calloc(1, sizeof(*b))) != NULL)
		b->serial = serial;
	return b;
}

void
blobs_prune(struct blobs *set, int64_t now)
{
	struct blob *b, *next;
	size_t rank = 0;

	TAILQ_FOREACH_SAFE(b, set, entry, next) {
		if (++rank > KEPT_MAX || now - b->touched > IDLE_MAX)
			drop_pieces(b);
		if (rank > TRACKED_MAX) {
			TAILQ_REMOVE(set, b, entry);
			free(b);
		}
	}
}

static int
extend(struct blob *b, const uint8_t *bytes, size_t len)
{
	struct buf *piece;

	if (len > LEDGER_BLOB_MAX - b->size)
		return -1;
	for (size_t step; len > 0; bytes += step, len -= step) {
		if (b->size % PIECE_SIZE == 0) {
			if ((piece = array_grow(b->pieces, b->count, &b->cap,
				 sizeof(*piece))) == NULL)
				return -1;
			b->pieces = piece;
			b->count++;
		}
		piece = &b->pieces[b->count - 1];
		step = MINIMUM(len, PIECE_SIZE - piece->len);
		/* Doubling would overshoot a piece's size. */
		if (b->size > 0)
			buf_reserve(piece, PIECE_SIZE - piece->len);
		buf_put(piece, bytes, step);
		if (piece->failed)
			return -1;
		b->size += step;
	}
	return 0;
}

int
blobs_add(struct blobs *set, uint32_t serial, const uint8_t *bytes, size_t len,
    int64_t now)
{
	struct blob *b = blobs_take(set, serial);

	if (b == NULL)
		return -1;
	TAILQ_INSERT_HEAD(set, b, entry);
	b->touched = now;
	if (!b->lost && extend(b, bytes, len) == -1)
		drop_pieces(b);
	blobs_prune(set, now);
	return 0;
}
