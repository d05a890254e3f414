/*
 * The ledger's keys in etcd, below the prefix. All that is small and that every
 * node follows is under state/, so that one range reads it and one watch
 * covers it.
 *
 *	state/head		the head
 *	state/snapshot		the snapshot's label
 *	state/live/NODE		its replicator's run (u64), on a lease
 *	state/report/NODE	its report
 *	state/upload/BLOB	a marker: the run that is uploading the blob
 *	state/uses		the tip of the log of uses
 *	entry/GENERATION	a label, with the blob itself if that is small
 *	piece/BLOB/NUMBER	a piece of a blob
 *	uses/NUMBER		a label, with that page of the log
 *	probe			never stored; see probe_writes()
 *
 * BLOB is "e" or "s", its generation and a nonce. Numbers are hexadecimal and
 * of fixed width, so what a snapshot makes useless lies in a few ranges.
 */
#ifndef LAYOUT_H
#define LAYOUT_H

#include "aved/ledger.h"

#define KEY_STATE "state/"
#define KEY_HEAD KEY_STATE "head"
#define KEY_SNAPSHOT KEY_STATE "snapshot"
#define KEY_LIVE KEY_STATE "live/"
#define KEY_REPORT KEY_STATE "report/"
#define KEY_UPLOAD KEY_STATE "upload/"
#define KEY_TIP KEY_STATE "uses"
#define KEY_USES "uses/"
#define KEY_ENTRY "entry/"
#define KEY_PIECE "piece/"
#define KEY_PROBE "probe"

#define NAME_SIZE 96
/* Well below etcd's 1.5 MiB, and short enough not to hold up other writes. */
#define PIECE_SIZE ((size_t)512 << 10)

enum blob_kind {
	BLOB_ENTRY = 'e',
	BLOB_SNAPSHOT = 's'
};

struct head {
	uint8_t len; /* 0 is none */
	uint8_t bytes[LEDGER_HEAD_MAX];
};

/* The value that describes a blob in etcd, and holds it if it is small. */
struct label {
	enum blob_kind kind;
	uint64_t generation;
	struct head head;
	uint32_t size;
	uint64_t nonce;	      /* 0 if the blob has no pieces */
	const uint8_t *bytes; /* the blob, if it has no pieces */
};

/* A key below the prefix, or a part of one. */
struct name {
	char text[NAME_SIZE];
};

/* Formats a name, which is valid until the enclosing block ends. */
#define NAME(...) name_format(&(struct name){ "" }, __VA_ARGS__)
#define NAME_OF_ENTRY(generation) \
	NAME(KEY_ENTRY "%016llx", (unsigned long long)(generation))
#define NAME_OF_PAGE(n) NAME(KEY_USES "%016llx", (unsigned long long)(n))
#define NAME_OF_BLOB(label) name_blob(&(struct name){ "" }, label)
#define NAME_OF_MARKER(label) NAME(KEY_UPLOAD "%s", NAME_OF_BLOB(label))
#define NAME_OF_PIECE(label, n) \
	NAME(KEY_PIECE "%s/%04zx", NAME_OF_BLOB(label), (size_t)(n))
const char *name_format(struct name *, const char *, ...) PRINTF_LIKE(2, 3);
const char *name_blob(struct name *, const struct label *);
bool name_is_blob(const char *);
/* Returns what follows the folder in a name, or NULL. */
const char *name_below(const char *name, const char *folder);

void head_get(struct cursor *, struct head *);
void head_put(struct buf *, const struct head *);
/* Truncates an overlong head, which the verifier will then refuse. */
void head_set(struct head *, const struct buf *value);
bool head_equal(const struct head *, const struct head *);

void label_encode(struct buf *, const struct label *);
/* The label points into the value. 0 or -1. */
int label_decode(struct label *, enum blob_kind, const struct buf *value);
size_t label_pieces(const struct label *);
size_t label_piece_size(const struct label *, size_t number);

#endif
