/* The access log's thread, so that no verdict waits for a disk. */
#include <errno.h>

#include "aved/verifier/log/spool.h"
#include "common/util/clock.h"
#include "common/util/log.h"

#define QUEUE_MAX (64 << 20)
#define STACK_SIZE (256 << 10)
/* The sandbox has no poll(2), so a full pipe is tried again after a delay. */
#define DELAY_MIN (MILLISECOND / 10)
#define DELAY_MAX (100 * MILLISECOND)
/* The parent kills a child that takes 3 s to end, and the store needs some. */
#define END_TIME (1500 * MILLISECOND)

static struct timespec
moment_in(int64_t span)
{
	struct timespec t = { 0, 0 };

	clock_gettime(CLOCK_MONOTONIC, &t);
	span += t.tv_nsec / 1000;
	t.tv_sec += (time_t)(span / SECOND);
	t.tv_nsec = (long)(span % SECOND) * 1000;
	return t;
}

static void
lose(struct spool *s, uint64_t lines, int error)
{
	s->stats.lost += lines;
	if (lines > 0)
		s->stats.error = error;
}

/* change_file(), write_block() and finish() release the lock during I/O. */

static void
change_file(struct spool *s)
{
	int fd = s->next_fd;
	size_t lost;

	s->next_fd = -1;
	pthread_mutex_unlock(&s->lock);
	lost = access_file_change(&s->file, fd);
	pthread_mutex_lock(&s->lock);
	lose(s, lost, EIO);
}

static size_t
count_lines(const char *text, size_t len)
{
	const char *end = text + len;
	size_t count = 0;

	for (; (text = memchr(text, '\n', (size_t)(end - text))) != NULL;
	     text++)
		count++;
	return count;
}

static void
write_block(struct spool *s, struct spool_block *b)
{
	int64_t delay = DELAY_MIN;
	struct timespec until;
	size_t at = 0, n, lines;
	int error;

	for (;;) {
		pthread_mutex_unlock(&s->lock);
		n = access_file_append(&s->file, b->text + at, b->len - at);
		error = errno;
		lines =
		    at + n == b->len ? b->lines : count_lines(b->text + at, n);
		pthread_mutex_lock(&s->lock);
		at += n;
		b->lines -= lines;
		s->waiting -= lines;
		s->stats.written += lines;
		if (at == b->len || error != EAGAIN)
			break;
		/* A pipe that nobody reads must not block the next file. */
		if (delay == DELAY_MAX && n == 0 && s->next_fd != -1) {
			change_file(s);
			continue;
		}
		delay = n > 0 ? DELAY_MIN : MINIMUM(2 * delay, DELAY_MAX);
		until = moment_in(delay);
		pthread_cond_timedwait(&s->wake, &s->lock, &until);
	}
	s->waiting -= b->lines;
	lose(s, b->lines, error);
}

static void
finish(struct spool *s)
{
	pthread_mutex_unlock(&s->lock);
	/* Pipes and devices may not support fsync(2), which is no error. */
	if (s->file.fd != -1 && fsync(s->file.fd) == -1 &&
	    (errno == EIO || errno == ENOSPC || errno == EDQUOT))
		log_error("access log: cannot sync: %s", strerror(errno));
	pthread_mutex_lock(&s->lock);
	change_file(s);
	s->ended = true;
	pthread_cond_signal(&s->progress);
}

/* True once the file has all its blocks, and is to be replaced or closed. */
static bool
is_change_due(const struct spool *s)
{
	return (s->next_fd != -1 && s->done >= s->next_at) ||
	    (!s->wanted && s->file.fd != -1 && TAILQ_EMPTY(&s->blocks) &&
		(!s->ending || s->ended));
}

static void *
work(void *arg)
{
	struct spool *s = arg;
	struct spool_block *b;

	s->confine();
	pthread_mutex_lock(&s->lock);
	s->confined = true;
	pthread_cond_signal(&s->progress);
	/* It never returns, since the sandbox lets no thread end by itself. */
	for (;;) {
		if (is_change_due(s))
			change_file(s);
		else if ((b = TAILQ_FIRST(&s->blocks)) != NULL) {
			TAILQ_REMOVE(&s->blocks, b, entry);
			write_block(s, b);
			s->done++;
			free(b);
		} else if (s->ending && !s->ended)
			finish(s);
		else
			pthread_cond_wait(&s->wake, &s->lock);
	}
	return NULL;
}

void
spool_start(struct spool *s, void (*confine)(void))
{
	pthread_condattr_t steady;
	pthread_attr_t attr;
	pthread_t thread;

	TAILQ_INIT(&s->blocks);
	s->confine = confine;
	s->file.fd = s->next_fd = -1;
	if (pthread_mutex_init(&s->lock, NULL) != 0 ||
	    pthread_condattr_init(&steady) != 0 ||
	    pthread_condattr_setclock(&steady, CLOCK_MONOTONIC) != 0 ||
	    pthread_cond_init(&s->wake, &steady) != 0 ||
	    pthread_cond_init(&s->progress, &steady) != 0 ||
	    pthread_attr_init(&attr) != 0 ||
	    pthread_attr_setstacksize(&attr, STACK_SIZE) != 0 ||
	    pthread_create(&thread, &attr, work, s) != 0)
		fatal("cannot start the access log's thread");
	pthread_attr_destroy(&attr);
	pthread_condattr_destroy(&steady);
	pthread_mutex_lock(&s->lock);
	while (!s->confined)
		pthread_cond_wait(&s->progress, &s->lock);
	pthread_mutex_unlock(&s->lock);
}

void
spool_set_fd(struct spool *s, int fd)
{
	int skipped = -1;

	pthread_mutex_lock(&s->lock);
	if ((s->wanted = fd != -1)) {
		/* One file waits at most, however long the disk hangs. */
		if ((skipped = s->next_fd) == -1)
			s->next_at = s->queued;
		s->next_fd = fd;
	}
	pthread_mutex_unlock(&s->lock);
	pthread_cond_signal(&s->wake);
	if (skipped != -1)
		close(skipped);
}

void
spool_enqueue(struct spool *s, struct spool_block *b)
{
	pthread_mutex_lock(&s->lock);
	if (s->queued - s->done < QUEUE_MAX / sizeof(*b)) {
		TAILQ_INSERT_TAIL(&s->blocks, b, entry);
		s->queued++;
		s->waiting += b->lines;
		b = NULL;
	} else
		lose(s, b->lines, 0);
	pthread_mutex_unlock(&s->lock);
	pthread_cond_signal(&s->wake);
	free(b);
}

void
spool_lose(struct spool *s, int error)
{
	pthread_mutex_lock(&s->lock);
	lose(s, 1, error);
	pthread_mutex_unlock(&s->lock);
}

bool
spool_idle(struct spool *s)
{
	bool idle;

	pthread_mutex_lock(&s->lock);
	idle = s->queued == s->done;
	pthread_mutex_unlock(&s->lock);
	return idle;
}

struct spool_stats
spool_stats(struct spool *s)
{
	struct spool_stats stats;

	pthread_mutex_lock(&s->lock);
	stats = s->stats;
	pthread_mutex_unlock(&s->lock);
	return stats;
}

bool
spool_end(struct spool *s)
{
	struct timespec until = moment_in(END_TIME);
	bool ended;

	pthread_mutex_lock(&s->lock);
	s->ending = true;
	pthread_cond_signal(&s->wake);
	while (!s->ended &&
	    pthread_cond_timedwait(&s->progress, &s->lock, &until) == 0)
		continue;
	ended = s->ended;
	lose(s, s->waiting, 0);
	pthread_mutex_unlock(&s->lock);
	return ended;
}
