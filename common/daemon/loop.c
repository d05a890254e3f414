#include <errno.h>
#include <poll.h>

#include "common/daemon/loop.h"
#include "common/util/log.h"

#define MEMORY_PAUSE_MS 10

static void
relay_log(int severity, const char *text)
{
	if (severity >= _EVENT_LOG_WARN)
		log_warning("libevent: %s", text);
}

/* These variables could make libevent use calls that the sandboxes forbid. */
static void
forget_variables(void)
{
	static const char *const names[] = { "EVENT_NOEPOLL", "EVENT_NOKQUEUE",
		"EVENT_NOPOLL", "EVENT_NOSELECT", "EVENT_PRECISE_TIMER",
		"EVENT_EPOLL_USE_CHANGELIST", "EVENT_USE_SIGNALFD",
		"EVENT_SHOW_METHOD", "EVENT_DEBUG_MODE",
		"EVENT_DEBUG_LOGGING_ALL" };

	for (size_t i = 0; i < nitems(names); i++)
		unsetenv(names[i]);
}

void
loop_init(void)
{
	forget_variables();
	event_set_log_callback(relay_log);
	if (event_init() == NULL)
		fatal("cannot start the event loop");
}

void
loop_run(void)
{
	if (event_dispatch() == -1)
		fatal("the event loop failed: %s", strerror(errno));
}

void
loop_stop(void)
{
	event_loopbreak();
}

/* No caller can go on without its event, so this waits for memory. */
static void
add_event(struct event *event, struct timeval *timeout)
{
	while (event_add(event, timeout) == -1) {
		if (errno != ENOMEM)
			fatal("cannot wait for an event: %s", strerror(errno));
		(void)poll(NULL, 0, MEMORY_PAUSE_MS);
	}
}

void
watch_set(struct watch *w, int fd, short events, loop_callback *callback,
    void *arg)
{
	if (events == w->events)
		return;
	if (w->events != 0)
		event_del(&w->event);
	if ((w->events = events) == 0)
		return;
	event_set(&w->event, fd, (short)(events | EV_PERSIST), callback, arg);
	add_event(&w->event, NULL);
}

void
timer_start(struct event *timer, int64_t delay)
{
	struct timeval tv = { 0, 0 };

	if (delay > 0) {
		tv.tv_sec = (time_t)(delay / SECOND);
		tv.tv_usec = (suseconds_t)(delay % SECOND);
	}
	add_event(timer, &tv);
}

void
timer_soon(struct event *timer)
{
	event_active(timer, EV_TIMEOUT, 1);
}
