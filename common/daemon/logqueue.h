/*
 * A parent's log, written by a thread. Neither syslog nor whoever reads
 * standard error can then hold the parent up: what does not fit is dropped.
 */
#ifndef LOGQUEUE_H
#define LOGQUEUE_H

#include "common/compat/compat.h"

/* Diverts the log. A forked child logs directly again. Exits on failure. */
void logqueue_start(void);
/* Counts lines that were lost on their way here. */
void logqueue_note_lost(uint64_t);
/* Logs how many lines were lost, once there is room. Returns the total. */
uint64_t logqueue_report(void);

#endif
