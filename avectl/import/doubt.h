/* Words about a secret that leave its owner in doubt. */
#ifndef IMPORT_DOUBT_H
#define IMPORT_DOUBT_H

#include "avectl/import/header.h"

/* A longer cell is a note, and never a key's label. */
#define REMARK_MAX 32

/* True if the key's heading may name another than the one in that column. */
bool heading_in_doubt(const struct row *, const struct columns *, size_t key,
    size_t owner);
/* The same for a cell that labels the key. The owner may be a known host. */
bool tag_in_doubt(const struct row *, const struct columns *, size_t key,
    bool host);

#endif
