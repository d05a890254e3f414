/* Detects headings and cells in a list that make a secret's owner ambiguous. */
#ifndef IMPORT_AMBIGUITY_H
#define IMPORT_AMBIGUITY_H

#include "avectl/import/header.h"

/* A longer cell is a note, and never a key's label. */
#define REMARK_MAX 32

/* True if the key's heading may mean someone other than the "owner" column. */
bool heading_is_ambiguous(const struct row *, const struct columns *,
    size_t key, size_t owner);
/* Likewise for a cell that labels the key. "host": the owner is a host. */
bool tag_is_ambiguous(const struct row *, const struct columns *, size_t key,
    bool host);

#endif
