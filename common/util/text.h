/* Text as people save it and as peers send it. */
#ifndef TEXT_H
#define TEXT_H

#include "common/util/buf.h"
#include "common/util/error.h"

/* Returns the length of the UTF-8 character at s, or 0 if it is not one. */
size_t utf8_next(const void *s, size_t len, uint32_t *code);
/* True for a character that steers a terminal or hides among others. */
bool text_hidden(uint32_t code);

/*
 * Rewrites a file's bytes as one NUL-terminated string with "\n" line ends,
 * from UTF-16 or UTF-32 if need be, and without byte-order marks. Bytes of
 * other code pages stay as they are. 0 or -1.
 */
int text_decode(struct buf *, struct error *);

/* Narrows a span past the white space, and perhaps quotes, around it. */
void text_trim(const char **s, size_t *len, bool quotes);

/*
 * Copies text so that it is safe in a log or on a terminal: hidden characters,
 * invalid UTF-8 and the characters in "also" become \xNN. Returns to.
 */
char *text_escape(char *to, size_t size, const void *s, size_t len,
    const char *also);

/* Parses a decimal number within bounds. 0 or -1. */
int text_number(const char *, uint64_t min, uint64_t max, uint64_t *,
    struct error *);
/* Parses 30s, 10m, 24h or 7d into seconds, up to ten years. 0 or -1. */
int text_duration(const char *, uint32_t *, struct error *);

/* Parses exactly len bytes' worth of hexadecimal digits. 0 or -1. */
int hex_decode(const char *hex, size_t digits, uint8_t *to, size_t len);
/* Writes 2 * len digits and a NUL. Returns to. */
char *hex_encode(char *to, const uint8_t *, size_t len);

/*
 * Writes text as the inside of a JSON string, in at most 6 * len + 1 bytes, and
 * returns the end. JSON cannot hold a byte that is not UTF-8: with "keep_bytes"
 * it becomes the text \xNN, and without it U+FFFD.
 */
char *json_escape(char *to, const char *, size_t len, bool keep_bytes);
/* Appends text as a JSON string, in its quotes. */
void buf_json(struct buf *, const char *);

#endif
