#include <errno.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sysexits.h>
#include <time.h>

#include "common/util/log.h"
#include "common/util/text.h"

static const char *log_name = "aved";
static int log_targets = LOG_TO_STDERR;
static const struct log_sink *sink;
/* Lines that the parent's pipe did not take, and that it has yet to hear of. */
static atomic_uint unsent;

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

const char *
log_program(void)
{
	return log_name;
}

/* One write a line. A child's pipe does not block: it drops the line. */
static bool
put_line(const char *prefix, const char *separator, const char *text)
{
	char line[LOG_LINE_MAX + 64];
	ssize_t written;
	int n;

	n = snprintf(line, sizeof(line), "%.32s%s%s\n", prefix, separator,
	    text);
	do
		written = n > 0 ? write(STDERR_FILENO, line, (size_t)n) : 0;
	while (written == -1 && errno == EINTR);
	return written == n;
}

void
log_deliver(int targets, int priority, const char *text)
{
	const char digit[] = { (char)('0' + priority), '\0' };

	if (targets & LOG_TO_SYSLOG)
		syslog(priority, "%s", text);
	if (targets & LOG_TO_STDERR)
		put_line(log_name, ": ", text);
	if ((targets & LOG_TO_PARENT) && !put_line(digit, "", text))
		unsent++;
}

void
log_at(int priority, const char *fmt, ...)
{
	char raw[LOG_LINE_MAX], safe[LOG_LINE_MAX];
	va_list ap;
	int saved = errno;

	va_start(ap, fmt);
	vsnprintf(raw, sizeof(raw), fmt, ap);
	va_end(ap);
	text_escape(safe, sizeof(safe), raw, strlen(raw), "");
	if (sink != NULL)
		sink->take(log_targets, priority, safe);
	else
		log_deliver(log_targets, priority, safe);
	errno = saved;
}

void
log_divert(const struct log_sink *to)
{
	sink = to;
}

void
log_flush(void)
{
	if (sink != NULL)
		sink->flush();
}

void
log_exit(void)
{
	bool shortage =
	    (log_targets & LOG_TO_PARENT) && errno_is_shortage(errno);

	log_flush();
	_exit(shortage ? EX_TEMPFAIL : 1);
}

void
log_heartbeat(void)
{
	unsigned int count;
	char text[16];

	if (!(log_targets & LOG_TO_PARENT))
		return;
	count = atomic_exchange(&unsent, 0);
	snprintf(text, sizeof(text), "%u", count);
	if (!put_line(LOG_HEARTBEAT, "", text))
		unsent += count;
}
