/* Telling a file's format by its content, and handing it to that reader. */
#ifndef IMPORT_DETECT_H
#define IMPORT_DETECT_H

#include "avectl/import/claims.h"

/* Reads a file's bytes, which it rewrites. If on disk, it has neighbours. */
void source_parse(struct source *, const char *path, bool on_disk,
    struct buf *);
/* The same for text as text_decode() leaves it. */
void source_parse_text(struct source *, const char *path, bool on_disk,
    struct buf *);

#endif
