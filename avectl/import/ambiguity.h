/* Words about a secret that leave its owner in doubt. */
#ifndef IMPORT_AMBIGUITY_H
#define IMPORT_AMBIGUITY_H

#include "avectl/import/header.h"

/* A longer cell is a note, and never a key's label. */
#define REMARK_MAX 32

/* True if the key's heading may name another than the one in that column. */
bool heading_is_ambiguous(const struct row *, const struct columns *,
    size_t key, size_t owner);
/* The same for a cell that labels the key. The owner may be a known host. */
bool tag_is_ambiguous(const struct row *, const struct columns *, size_t key,
    bool host);

#endif
