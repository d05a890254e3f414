/* Collecting the access log's lines in blocks, for the thread in spool.c. */
#include <errno.h>
#include <inttypes.h>

#include "aved/verifier/log/access.h"
#include "common/util/log.h"

/* How long a partial block is kept, and so what a crash may lose. */
#define HANDOVER (10 * MILLISECOND)
#define REPORT_SOON SECOND
#define REPORT_AGAIN (5 * SECOND)

static void
hand_over(struct access_log *l)
{
	if (l->block != NULL)
		spool_enqueue(&l->spool, l->block);
	l->block = NULL;
}

/* Behind a slow disk only full blocks queue, so that the queue holds more. */
static void
on_handover(int fd, short what, void *arg)
{
	struct access_log *l = arg;

	if (l->block == NULL || spool_idle(&l->spool))
		hand_over(l);
	else
		timer_start(&l->handover, HANDOVER);
}

static bool
report(struct access_log *l)
{
	struct spool_stats t = spool_stats(&l->spool);

	if (t.lost == l->reported)
		return false;
	log_error("access log: %" PRIu64 " lines were lost: %s",
	    t.lost - l->reported,
	    t.error != 0 ? strerror(t.error) : "the file is too slow");
	l->reported = t.lost;
	return true;
}

static void
on_report(int fd, short what, void *arg)
{
	struct access_log *l = arg;

	timer_start(&l->report, report(l) ? REPORT_AGAIN : REPORT_SOON);
}

void
access_start(struct access_log *l, void (*confine)(void))
{
	l->staged = -1;
	evtimer_set(&l->handover, on_handover, l);
	evtimer_set(&l->report, on_report, l);
	ratelimit_init(&l->claimed,
	    "access log lines on refused enrolled names");
	ratelimit_init(&l->unknown, "access log lines on unknown peers");
	spool_start(&l->spool, confine);
}

void
access_end(struct access_log *l)
{
	hand_over(l);
	if (!spool_end(&l->spool))
		log_error("access log: the file hangs; stopping without it");
	report(l);
}

int
access_stage(struct access_log *l, int fd)
{
	if (l->staged != -1)
		return -1;
	l->staged = fd;
	return 0;
}

void
access_apply(struct access_log *l)
{
	hand_over(l);
	spool_set_fd(&l->spool, l->staged);
	if (!l->on && l->staged != -1)
		timer_start(&l->report, REPORT_SOON);
	l->on = l->staged != -1;
	l->staged = -1;
}

void
access_discard(struct access_log *l)
{
	if (l->staged != -1)
		close(l->staged);
	l->staged = -1;
}

void
access_note(struct access_log *l, const struct access *a)
{
	struct spool_block *b = l->block;

	if (!l->on)
		return;
	if (b == NULL) {
		if ((b = l->block = malloc(sizeof(*b))) == NULL) {
			spool_lose(&l->spool, ENOMEM);
			return;
		}
		b->len = b->lines = 0;
		timer_start(&l->handover, HANDOVER);
	}
	b->len += access_format(&l->cache, a, b->text + b->len);
	b->lines++;
	if (sizeof(b->text) - b->len < ACCESS_LINE_MAX)
		hand_over(l);
}

/* Separate limits, so that a scan cannot hide attempts on an enrolled name. */
void
access_handshake(struct access_log *l, enum trust trust, const struct access *a)
{
	if (!l->on)
		return;
	if (trust == PEER_PROVEN ||
	    ratelimit_take(trust == PEER_CLAIMED ? &l->claimed : &l->unknown))
		access_note(l, a);
	else
		l->ratelimited++;
}
