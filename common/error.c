#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

#include "common/error.h"

void
error_format(struct error *err, bool with_errno, const char *fmt, ...)
{
	struct error new;
	va_list ap;
	int saved = errno;

	va_start(ap, fmt);
	vsnprintf(new.text, sizeof(new.text), fmt, ap);
	va_end(ap);
	if (with_errno) {
		strlcat(new.text, ": ", sizeof(new.text));
		strlcat(new.text, strerror(saved), sizeof(new.text));
	}
	strlcpy(err->text, new.text, sizeof(err->text));
	errno = saved;
}
