/* The AVE Discovery log page, 72h. */
#ifndef AVELOG_H
#define AVELOG_H

#include "common/nvme/nqn.h"
#include "common/util/address.h"
#include "common/util/buf.h"

#define AVELOG_HEADER_LEN 1024
#define AVELOG_RECORDS_MAX 255
/* The longest page that we write or read. */
#define AVELOG_MAX (1 << 20)

struct avelog_entry {
	char nqn[NQN_SIZE];
	size_t count;
	struct address addresses[AVELOG_RECORDS_MAX];
};

/* A page that has been checked, and a place in it. */
struct avelog {
	uint64_t generation, entries;
	struct cursor rest;
};

/* Writes a page into an empty buffer. */
void avelog_encode(struct buf *, uint64_t generation,
    const struct avelog_entry *, size_t count);

/* Reads TADLPL from the start of a page. 0 or -1. */
int avelog_length(const uint8_t *, size_t, size_t *length, struct error *);
/* True if the bytes begin with a valid page header. */
bool avelog_begins(const uint8_t *, size_t);
/* Checks a whole page, and ignores what follows TADLPL. 0 or -1. */
int avelog_open(struct avelog *, const uint8_t *, size_t, struct error *);
/* Takes the next entry. False after the last. */
bool avelog_next(struct avelog *, struct avelog_entry *);

#endif
