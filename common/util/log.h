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
const char *log_program(void);
void log_at(int priority, const char *, ...) PRINTF_LIKE(2, 3);

#define log_error(...) log_at(LOG_ERR, __VA_ARGS__)
#define log_warning(...) log_at(LOG_WARNING, __VA_ARGS__)
#define log_info(...) log_at(LOG_INFO, __VA_ARGS__)
#define fatal(...) (log_at(LOG_CRIT, __VA_ARGS__), log_exit())

/* Exits with 1. A daemon's child uses EX_TEMPFAIL if errno is a shortage. */
_Noreturn void log_exit(void);

/* Takes the escaped lines, and has log_deliver() called for each later. */
struct log_sink {
	void (*take)(int targets, int priority, const char *);
	void (*flush)(void);
};

/* With NULL, lines are delivered at once again. */
void log_divert(const struct log_sink *);
void log_deliver(int targets, int priority, const char *);
/* Waits, within reason, until the sink is empty. */
void log_flush(void);

/* Begins a child's heartbeat line, which also counts the lines it lost. */
#define LOG_HEARTBEAT "#"
/* Sends the parent a heartbeat, from any thread. */
void log_heartbeat(void);

#endif
