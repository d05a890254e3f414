/* Time that only runs forward. */
#ifndef CLOCK_H
#define CLOCK_H

#include <sys/time.h>

#include <stdint.h>
#include <time.h>

#define MILLISECOND INT64_C(1000)
#define SECOND INT64_C(1000000)

/* Microseconds since some moment that all processes agree on. */
static inline int64_t
clock_now(void)
{
	struct timespec ts = { 0, 0 };

	clock_gettime(CLOCK_MONOTONIC, &ts);
	return (int64_t)ts.tv_sec * SECOND + ts.tv_nsec / 1000;
}

/* The time since "then", or 0 if the wall clock has been set back. */
static inline int64_t
span_since(int64_t then, int64_t now)
{
	return now > then ? now - (then > 0 ? then : 0) : 0;
}

#endif
