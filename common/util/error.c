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

const char *
error_name(enum error_code code)
{
	static const char *const names[ERROR_CODES] = {
		[ERROR_FAILED] = "failed",
		[ERROR_USAGE] = "usage",
		[ERROR_NOT_FOUND] = "not_found",
		[ERROR_EXISTS] = "exists",
		[ERROR_CONFLICT] = "conflict",
		[ERROR_BAD_KEY] = "bad_key",
		[ERROR_BAD_INPUT] = "bad_input",
		[ERROR_BAD_BACKUP] = "bad_backup",
		[ERROR_BAD_CONFIG] = "bad_config",
		[ERROR_DAMAGED] = "damaged",
		[ERROR_LIMIT] = "limit",
		[ERROR_BUSY] = "busy",
		[ERROR_DENIED] = "denied",
		[ERROR_UNSUPPORTED] = "unsupported",
		[ERROR_IO] = "io",
		[ERROR_STORAGE] = "storage",
		[ERROR_REFUSED] = "refused",
		[ERROR_PROTOCOL] = "protocol",
		[ERROR_UNAVAILABLE] = "unavailable",
		[ERROR_UNKNOWN] = "unknown",
	};

	return names[(size_t)code < ERROR_CODES ? code : ERROR_FAILED];
}
