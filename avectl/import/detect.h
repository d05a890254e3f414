/* Detects a file's format from its content, and calls that format's reader. */
#ifndef IMPORT_DETECT_H
#define IMPORT_DETECT_H

#include "avectl/import/claims.h"

/* Parses a file, modifying the buffer. on_disk allows reading files nearby. */
void source_parse(struct source *, const char *path, bool on_disk,
    struct buf *);
/* source_parse() for text that has been through text_decode(). */
void source_parse_text(struct source *, const char *path, bool on_disk,
    struct buf *);

#endif
