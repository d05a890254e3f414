#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>

#include "common/log.h"
#include "common/text.h"

static const char *log_name = "aved";
static int log_targets = LOG_TO_STDERR;

void
log_open(const char *name, int targets)
{
	if (targets & ~log_targets & LOG_TO_SYSLOG) {
		tzset();
		openlog(name, LOG_PID | LOG_NDELAY, LOG_DAEMON);
	}
	log_name = name;
	log_targets = targets;
}

/* One write a line. A child's pipe does not block: it drops the line. */
static void
put_line(const char *prefix, const char *separator, const char *text)
{
	char line[LOG_LINE_MAX + 64];
	int n;

	n = snprintf(line, sizeof(line), "%.32s%s%s\n", prefix, separator,
	    text);
	while (n > 0 && write(STDERR_FILENO, line, (size_t)n) == -1 &&
	    errno == EINTR)
		continue;
}

void
log_at(int priority, const char *fmt, ...)
{
	char raw[LOG_LINE_MAX], safe[LOG_LINE_MAX];
	const char digit[] = { (char)('0' + priority), '\0' };
	va_list ap;
	int saved = errno;

	va_start(ap, fmt);
	vsnprintf(raw, sizeof(raw), fmt, ap);
	va_end(ap);
	text_escape(safe, sizeof(safe), raw, strlen(raw), "");
	if (log_targets & LOG_TO_SYSLOG)
		syslog(priority, "%s", safe);
	if (log_targets & LOG_TO_STDERR)
		put_line(log_name, ": ", safe);
	if (log_targets & LOG_TO_PARENT)
		put_line(digit, "", safe);
	errno = saved;
}
