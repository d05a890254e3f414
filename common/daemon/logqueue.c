#include <pthread.h>
#include <signal.h>
#include <time.h>

#include "common/daemon/logqueue.h"
#include "common/util/log.h"

#define QUEUE_MAX (512 << 10)
/* A flush gives up when no line has left for this long. */
#define FLUSH_SECONDS 1

struct line {
	TAILQ_ENTRY(line) entry;
	int targets, priority;
	size_t size;
	char text[];
};

static struct {
	pthread_mutex_t lock;
	pthread_cond_t filled, moved;
	TAILQ_HEAD(, line) lines;
	size_t bytes;
	uint64_t lost, reported; /* for the main thread alone */
} queue = { PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER,
	PTHREAD_COND_INITIALIZER, TAILQ_HEAD_INITIALIZER(queue.lines), 0, 0,
	0 };

static void *
write_lines(void *arg)
{
	struct line *l;

	pthread_mutex_lock(&queue.lock);
	for (;;) {
		while ((l = TAILQ_FIRST(&queue.lines)) == NULL)
			pthread_cond_wait(&queue.filled, &queue.lock);
		pthread_mutex_unlock(&queue.lock);
		log_deliver(l->targets, l->priority, l->text);
		pthread_mutex_lock(&queue.lock);
		TAILQ_REMOVE(&queue.lines, l, entry);
		queue.bytes -= l->size;
		free(l);
		pthread_cond_signal(&queue.moved);
	}
	return NULL;
}

static void
take(int targets, int priority, const char *text)
{
	size_t len = strlen(text) + 1, size = sizeof(struct line) + len;
	struct line *l;

	pthread_mutex_lock(&queue.lock);
	if (queue.bytes + size > QUEUE_MAX || (l = malloc(size)) == NULL)
		queue.lost++;
	else {
		l->targets = targets;
		l->priority = priority;
		l->size = size;
		memcpy(l->text, text, len);
		TAILQ_INSERT_TAIL(&queue.lines, l, entry);
		queue.bytes += size;
		pthread_cond_signal(&queue.filled);
	}
	pthread_mutex_unlock(&queue.lock);
}

static void
flush(void)
{
	struct timespec limit;
	int result = 0;

	pthread_mutex_lock(&queue.lock);
	while (queue.bytes > 0 && result == 0) {
		clock_gettime(CLOCK_REALTIME, &limit);
		limit.tv_sec += FLUSH_SECONDS;
		result =
		    pthread_cond_timedwait(&queue.moved, &queue.lock, &limit);
	}
	pthread_mutex_unlock(&queue.lock);
}

static void
after_fork(void)
{
	log_divert(NULL);
}

void
logqueue_start(void)
{
	static const struct log_sink sink = { take, flush };
	sigset_t all, old;
	pthread_t thread;

	/* Signals are for the event loop. */
	sigfillset(&all);
	if (pthread_atfork(NULL, NULL, after_fork) != 0 ||
	    pthread_sigmask(SIG_SETMASK, &all, &old) != 0 ||
	    pthread_create(&thread, NULL, write_lines, NULL) != 0 ||
	    pthread_sigmask(SIG_SETMASK, &old, NULL) != 0)
		fatal("cannot start the log's thread");
	log_divert(&sink);
}

void
logqueue_note_lost(uint64_t count)
{
	queue.lost += count;
}

uint64_t
logqueue_report(void)
{
	bool room;

	pthread_mutex_lock(&queue.lock);
	room = queue.bytes < QUEUE_MAX / 2;
	pthread_mutex_unlock(&queue.lock);
	if (room && queue.lost > queue.reported) {
		log_warning("%llu log lines were dropped, since the log was "
			    "not read in time",
		    (unsigned long long)(queue.lost - queue.reported));
		queue.reported = queue.lost;
	}
	return queue.lost;
}
