/* Sealing: records as rows whose keys are encrypted, and all authenticated. */
#ifndef SEAL_H
#define SEAL_H

#include "keystore/record.h"

#define MASTER_LEN 32
#define SEAL_MAC_LEN 32

/* The kind of the row that follows an entity's keys, and holds their MAC. */
#define ROW_ENTITY 255
/* A family's rows have kinds of their own, so none can pass for an entity's. */
#define ROW_FAMILY 254
#define ROW_FAMILY_PSK 253

#define ROW_ENABLED 1
#define ROW_DELEGATED 2

struct row {
	const char *nqn, *peer;
	uint8_t kind;
	uint8_t flag; /* 1 for an outgoing key; ROW_ bits for an entity */
	int64_t created, expires;
	uint64_t version;
	const uint8_t *blob; /* the sealed key, or the entity's MAC */
	size_t bloblen;
};

static inline bool
row_of_family(const struct row *row)
{
	return row->kind == ROW_FAMILY || row->kind == ROW_FAMILY_PSK;
}

/* What a MAC is for. The values are part of the stored format. */
enum seal_purpose {
	SEAL_CHECK = 1, /* recognises the master key */
	SEAL_ENTITY,
	SEAL_BACKUP,
	SEAL_REVOKED,
	SEAL_REVOKED_FAMILY,
	SEAL_TAGS, /* an entity, by its keys' tags */
	SEAL_DIGEST_PART,
	SEAL_DIGEST
};

typedef int row_sink(void *, const struct row *, struct error *);
typedef int record_sink(void *, const struct record *, struct error *);

/* The keys that come from a master key. For one thread at a time. */
struct sealer;

/* Parses a master key's digits, amid white space, into MASTER_LEN bytes. */
int master_parse(const char *, size_t, uint8_t *, struct error *);
/* Reads a master key's file into MASTER_LEN bytes. 0 or -1. */
int master_read(int fd, uint8_t *, struct error *);

/* NULL on failure. */
struct sealer *sealer_new(const uint8_t *master);
void sealer_free(struct sealer *);

/* Writes SEAL_MAC_LEN bytes. 0 or -1. */
int seal_mac(struct sealer *, enum seal_purpose, const void *, size_t,
    uint8_t *out);
bool seal_verify(struct sealer *, enum seal_purpose, const void *, size_t,
    const uint8_t *mac);
/* For a backup: gives the sink a record's key rows, then its own. 0 or -1. */
int seal_record(struct sealer *, const struct record *, row_sink *, void *,
    struct error *);

/*
 * For the store: seals only the changed keys, and fills in their tags. The
 * record's own row has a MAC over all tags, so kept keys need no resealing.
 */
int seal_change(struct sealer *, const struct record *, struct kept, row_sink *,
    void *, struct error *);

/* Encode and decode a backup's row. A bad length fails the cursor. */
void buf_row(struct buf *, const struct row *);
void get_row(struct cursor *, struct row *);

/* Turns a stream of rows into records. Fill in the first three fields. */
struct unsealer {
	struct sealer *sealer;
	record_sink *sink; /* gets damaged records too, marked so */
	void *arg;
	struct buf nqn, keys;
	bool family;
};

/* Takes the next row, or NULL after the last. 0, or the sink's -1. */
int unseal_row(struct unsealer *, const struct row *, struct error *);
void unsealer_free(struct unsealer *);

#endif
