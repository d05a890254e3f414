/* The cause of a failure, in words, on its way to whoever reports it. */
#ifndef ERROR_H
#define ERROR_H

#include "common/compat/compat.h"

struct error {
	char text[1024];
};

/* Sets the text, with ": " and errno's text after it if asked. */
void error_format(struct error *, bool with_errno, const char *, ...)
    PRINTF_LIKE(3, 4);

/* Both are worth -1, for "return fail(...)". The old text may be quoted. */
#define fail(e, ...) (error_format(e, false, __VA_ARGS__), error_value())
#define fail_errno(e, ...) (error_format(e, true, __VA_ARGS__), error_value())

static inline int
error_value(void)
{
	return -1;
}

#endif
