/* The event loop: libevent's 1.4 interface, with failures made fatal. */
#ifndef LOOP_H
#define LOOP_H

#include <sys/types.h>
#include <sys/time.h>

#include <event.h>

#include "common/compat/compat.h"
#include "common/util/clock.h"

typedef void loop_callback(int, short, void *);

/* A descriptor that is watched for one set of events at a time. */
struct watch {
	struct event event;
	short events;
};

void loop_init(void);
/* Runs until loop_stop(). */
void loop_run(void);
void loop_stop(void);

/* Waits for EV_READ, EV_WRITE, both, or with 0 for nothing. Cheap to repeat. */
void watch_set(struct watch *, int fd, short events, loop_callback *, void *);
#define watch_stop(w) watch_set(w, -1, 0, NULL, NULL)

/* Fires an evtimer_set() event after that many microseconds. */
void timer_start(struct event *, int64_t);
/* Fires a timer at the end of this pass, once however often it is asked. */
void timer_soon(struct event *);

#endif
