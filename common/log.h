/* The log. Every line is escaped, so nobody's text can forge or hide one. */
#ifndef LOG_H
#define LOG_H

#include <syslog.h>

#include "common/compat/compat.h"

#define LOG_LINE_MAX 4000

enum log_target {
	LOG_TO_STDERR = 1,
	LOG_TO_SYSLOG = 2,
	LOG_TO_PARENT = 4 /* standard error, as a priority digit and the text */
};

/* Names the program and sets the targets, which can be ORed. */
void log_open(const char *name, int targets);
void log_at(int priority, const char *, ...) PRINTF_LIKE(2, 3);

#define log_error(...) log_at(LOG_ERR, __VA_ARGS__)
#define log_warning(...) log_at(LOG_WARNING, __VA_ARGS__)
#define log_info(...) log_at(LOG_INFO, __VA_ARGS__)
#define fatal(...) (log_at(LOG_CRIT, __VA_ARGS__), _exit(1))

#endif
