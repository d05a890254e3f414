#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

#include "common/util/error.h"

void
error_format(struct error *err, bool with_errno, const char *fmt, ...)
{
	struct error newer;
	va_list ap;
	int saved = errno;

	va_start(ap, fmt);
	vsnprintf(newer.text, sizeof(newer.text), fmt, ap);
	va_end(ap);
	if (with_errno) {
		strlcat(newer.text, ": ", sizeof(newer.text));
		strlcat(newer.text, strerror(saved), sizeof(newer.text));
	}
	strlcpy(err->text, newer.text, sizeof(err->text));
	errno = saved;
}
