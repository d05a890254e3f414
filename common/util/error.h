/* The cause of a failure, in words, on its way to whoever reports it. */
#ifndef ERROR_H
#define ERROR_H

#include "common/compat/compat.h"

/*
 * The kind of a failure, for programs; avectl(8) explains each. The numbers
 * pass between releases, so a new one goes at the end.
 */
enum error_code {
	ERROR_FAILED,
	ERROR_USAGE,
	ERROR_NOT_FOUND,
	ERROR_EXISTS,
	ERROR_CONFLICT,
	ERROR_BAD_KEY,
	ERROR_BAD_INPUT,
	ERROR_BAD_BACKUP,
	ERROR_BAD_CONFIG,
	ERROR_DAMAGED,
	ERROR_LIMIT,
	ERROR_BUSY,
	ERROR_DENIED,
	ERROR_UNSUPPORTED,
	ERROR_IO,
	ERROR_STORAGE,
	ERROR_REFUSED,
	ERROR_PROTOCOL,
	ERROR_UNAVAILABLE,
	ERROR_UNKNOWN,
	ERROR_CODES
};

/* Zero this first if its code is going to be read. */
struct error {
	char text[1024];
	enum error_code code;
};

/* Sets the text, with ": " and errno's text after it if asked. */
void error_format(struct error *, bool with_errno, const char *, ...)
    PRINTF_LIKE(3, 4);
/* The code's word in JSON. */
const char *error_name(enum error_code);

/*
 * All evaluate to -1, for "return fail(...)". An argument may be the old text.
 * The first two keep the code; the others set it: fail_as(err, EXISTS, ...).
 */
#define fail(e, ...) (error_format(e, false, __VA_ARGS__), error_value())
#define fail_errno(e, ...) (error_format(e, true, __VA_ARGS__), error_value())
#define fail_as(e, word, ...) ((e)->code = ERROR_##word, fail(e, __VA_ARGS__))
#define fail_errno_as(e, word, ...) \
	((e)->code = ERROR_##word, fail_errno(e, __VA_ARGS__))

static inline int
error_value(void)
{
	return -1;
}

#endif
