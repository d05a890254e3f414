/*
 * Parses JSON in place. json-c decodes the scalars, but builds no tree, since a
 * tree takes up to 250 times the memory of the text.
 */
#ifndef IMPORT_JSONTEXT_H
#define IMPORT_JSONTEXT_H

#include "common/util/error.h"

#define JSON_DEPTH_MAX 32
#define JSON_TEXT_SIZE 4096

/* Names a comment or a Markdown fence that begins here, or returns NULL. */
const char *jsontext_annotation(const char *);
/* Checks a whole document. 0; or -1, and where it goes wrong. */
int jsontext_check(const char *, const char **where, struct error *);

/* The rest take a value in a text that has passed that check. */
size_t jsontext_span(const char *);
/* The first item or member's name in an array or object, or NULL. */
char *jsontext_first(char *);
/* The item or member's name after this value, or NULL. */
char *jsontext_next(char *);
/* The value of the member with this name. */
char *jsontext_value(char *name);
/* Decodes a string into JSON_TEXT_SIZE bytes. Returns NULL, or an error. */
const char *jsontext_string(const char *, char *to);

#endif
