/*
 * The store's thread, and the way back from it. A job is committed there,
 * put into the table here a slice at a time, and done when the connections
 * that it revoked have closed. Only then does the next job start.
 *
 * Jobs start in the order of their arrival, but a revocation that has waited
 * for one try of another job goes before those that are less urgent. So it
 * waits for no second one, and yet a stream of revocations starves no job.
 */
#include <sys/socket.h>

#include <errno.h>
#include <fnmatch.h>

#include "aved/verifier/verifier.h"

#define SLICE 1024
#define STACK_SIZE (1 << 20)
#define STOP_TIMEOUT 5
/* For avectl to write out a generated key, between its dry run and the change.
 */
#define EXPECTED_TIMEOUT (2 * SECOND)

static void
wake_main(struct worker *w)
{
	while (write(w->wakeup[1], "", 1) != 1)
		if (errno != EINTR)
			fatal("cannot wake the main thread: %s",
			    strerror(errno));
}

static void
await_wakeup(struct worker *w)
{
	char byte;

	while (read(w->wakeup[0], &byte, 1) != 1)
		if (errno != EINTR)
			fatal("cannot hear the store's thread: %s",
			    strerror(errno));
}

static void
set_job(struct worker *w, struct job *j)
{
	pthread_mutex_lock(&w->lock);
	w->handed = j;
	pthread_cond_signal(&w->wake);
	pthread_mutex_unlock(&w->lock);
}

static void *
work(void *arg)
{
	struct worker *w = arg;
	struct job *j;

	/* Capability mode refuses this. */
	if (pthread_getcpuclockid(pthread_self(), &w->clock) != 0)
		fatal("cannot find the clock of the store's thread");
	w->confine();
	for (;;) {
		wake_main(w);
		pthread_mutex_lock(&w->lock);
		while ((j = w->handed) == NULL)
			pthread_cond_wait(&w->wake, &w->lock);
		w->handed = NULL;
		/* Held throughout, so that taking it shows the job's results.
		 */
		job_transact(j);
		pthread_mutex_unlock(&w->lock);
	}
	return NULL;
}

static enum urgency
rank(const struct job *j)
{
	return j->overdue ? j->urgency : URGENCY_NONE;
}

/* Returns NULL if no job may start yet. */
static struct job *
pick_next(struct verifier *v)
{
	struct job *j, *best = NULL;

	TAILQ_FOREACH(j, &v->worker.waiting, entry) {
		if ((j->hooks != NULL && j->hooks->must_wait(j)) ||
		    (v->worker.expected > 0 && rank(j) < URGENCY_REVOCATION))
			continue;
		if (best == NULL || rank(j) > rank(best))
			best = j;
	}
	return best;
}

void
worker_start_next(struct verifier *v)
{
	struct worker *w = &v->worker;

	if (w->current != NULL)
		return;
	if (w->before_pick != NULL)
		w->before_pick(w->hook_arg);
	if ((w->current = pick_next(v)) == NULL)
		return;
	TAILQ_REMOVE(&w->waiting, w->current, entry);
	w->current->store = w->store;
	w->current->sealer = w->sealer;
	w->current->previous = w->previous;
	set_job(w, w->current);
}

static void
on_expected_timeout(int fd, short what, void *arg)
{
	struct verifier *v = arg;

	v->worker.expected = 0;
	worker_start_next(v);
}

/* A revocation that passed an "entity enable" of that name would be undone. */
static void
keep_before(struct job *earlier, const struct job *j)
{
	const char *name = earlier->ctl.command.nqn, *own = j->ctl.command.nqn;

	if (*name == '\0' || earlier->ctl.command.dry_run ||
	    (j->urgency == URGENCY_REVOCATION ? strcmp(own, name) :
						fnmatch(own, name, 0)) != 0)
		return;
	earlier->urgency = MAXIMUM(earlier->urgency, j->urgency);
	earlier->overdue = true;
}

static void
queue_revocation(struct worker *w, struct job *j)
{
	const struct command *c = &j->ctl.command;
	struct job *earlier;

	/* The wait of its dry run counts as its own. */
	j->overdue =
	    j->urgency == URGENCY_REVOCATION && w->expected > 0 && !c->dry_run;
	if (j->overdue && (verb_traits(c->verb) & VERB_REHEARSES))
		w->expected--;
	/* The job that runs may lose its race, and wait again. */
	if (w->current != NULL)
		keep_before(w->current, j);
	TAILQ_FOREACH(earlier, &w->waiting, entry)
		keep_before(earlier, j);
}

void
worker_submit(struct job *j)
{
	struct worker *w = &j->verifier->worker;

	j->overdue = j->urgency == URGENCY_CATCH_UP;
	if (j->urgency == URGENCY_REVOCATION)
		queue_revocation(w, j);
	TAILQ_INSERT_TAIL(&w->waiting, j, entry);
	w->depth++;
	worker_start_next(j->verifier);
}

/* Notes what a try that has ended means for the order of the other jobs. */
static void
note_try(struct worker *w, const struct job *j)
{
	struct job *other;

	if (j->urgency == URGENCY_REVOCATION && j->ctl.command.dry_run &&
	    !j->ctl.failed) {
		w->expected++;
		timer_start(&w->expected_timeout, EXPECTED_TIMEOUT);
	}
	/* These are short, and may never stop coming. */
	if (j->urgency >= URGENCY_REVOCATION && j->nchanges <= 1)
		return;
	TAILQ_FOREACH(other, &w->waiting, entry)
		other->overdue = true;
}

/* It stays the current job meanwhile, so that what follows from it comes first.
 */
static void
finish_or_retry(struct verifier *v, struct job *j)
{
	struct worker *w = &v->worker;

	if (j->hooks != NULL)
		j->hooks->applied(j);
	if (!j->retry) {
		j->done(j);
		return;
	}
	job_rewind(j);
	/* A "retire" that has waited for this try goes before the next. */
	j->overdue &= !(verb_traits(j->ctl.command.verb) & VERB_BULK);
	TAILQ_INSERT_HEAD(&w->waiting, j, entry);
	w->depth++;
	j->hooks->requeued(j);
}

/* A revoked connection has gone, so the current job may be done. */
static void
on_finish(int fd, short what, void *arg)
{
	struct verifier *v = arg;
	struct worker *w = &v->worker;
	struct job *j = w->current;

	if (!w->finishing || (j->nchanges > 0 && v->awaited > 0))
		return;
	w->finishing = false;
	w->depth--;
	note_try(w, j);
	finish_or_retry(v, j);
	w->current = NULL;
	if (w->after_job != NULL)
		w->after_job(w->hook_arg);
	worker_start_next(v);
}

static void
adopt_index(struct index *to, struct index *larger)
{
	if (larger->size == 0)
		return;
	index_free(to);
	*to = *larger;
	*larger = (struct index){ 0 };
}

static void
apply_until(struct verifier *v, struct job *j, size_t end)
{
	adopt_index(&v->table.names, &j->names);
	adopt_index(&v->table.families, &j->families);
	adopt_index(&v->table.pins, &j->pins);
	adopt_index(&v->table.key_counts, &j->key_counts);
	for (; j->applied < end; j->applied++) {
		const struct change *c = &j->changes[j->applied];

		table_swap(&v->table, c->old, c->newer, c->kept);
		if (c->newer != NULL)
			worker_watch_grace(v, c->newer, c->kept);
	}
}

static void
on_apply(int fd, short what, void *arg)
{
	struct verifier *v = arg;
	struct job *j = v->worker.current;

	apply_until(v, j,
	    j->apply_at_once ? j->nchanges :
			       MINIMUM(j->applied + SLICE, j->nchanges));
	if (j->applied < j->nchanges) {
		timer_start(&v->worker.apply, 0);
		return;
	}
	v->table.revision = j->revision;
	v->backed_up = j->backed_up;
	if (j->nchanges > 0)
		j->closed = sessions_revoke_invalid(v);
	v->worker.finishing = true;
	on_finish(-1, 0, v);
}

static void
on_wakeup(int fd, short what, void *arg)
{
	struct verifier *v = arg;

	await_wakeup(&v->worker);
	set_job(&v->worker, NULL);
	timer_soon(&v->worker.apply);
}

void
worker_expire_at(struct worker *w, int64_t when)
{
	struct timespec now;

	w->next_expiry = MINIMUM(w->next_expiry, MAXIMUM(when, 0));
	if (w->next_expiry == INT64_MAX)
		return;
	clock_gettime(CLOCK_REALTIME, &now);
	/* time(3) may lag that clock by a tick. */
	timer_start(&w->expiry,
	    MINIMUM(w->next_expiry - now.tv_sec, EXPIRY_CHECK) * SECOND -
		now.tv_nsec / 1000 + 20 * MILLISECOND);
}

void
worker_watch_grace(struct verifier *v, const struct entity *e, struct kept kept)
{
	EACH_CHANGED_ROW(row, &e->record, kept)
		if (row->outgoing && row->expires < v->worker.next_expiry)
			worker_expire_at(&v->worker, row->expires);
}

uint64_t
worker_cpu_ms(const struct worker *w)
{
	struct timespec t;

	if (clock_gettime(w->clock, &t) == -1)
		return 0;
	return (uint64_t)t.tv_sec * 1000 + (uint64_t)t.tv_nsec / 1000000;
}

bool
worker_stop(struct verifier *v)
{
	struct worker *w = &v->worker;
	struct timespec until;

	if (w->current != NULL)
		w->current->stopping = true;
	if (clock_gettime(CLOCK_REALTIME, &until) == -1)
		return false;
	until.tv_sec += STOP_TIMEOUT;
	if (pthread_mutex_timedlock(&w->lock, &until) != 0)
		return false;
	/* It may have been committed, and uses go with the store's rows. */
	if (w->current != NULL)
		apply_until(v, w->current, w->current->nchanges);
	return true;
}

void
worker_start(struct verifier *v, void (*confine)(void))
{
	struct worker *w = &v->worker;
	pthread_attr_t attr;
	pthread_t thread;

	TAILQ_INIT(&w->waiting);
	w->confine = confine;
	w->next_expiry = INT64_MAX;
	evtimer_set(&w->apply, on_apply, v);
	evtimer_set(&w->finish, on_finish, v);
	evtimer_set(&w->expected_timeout, on_expected_timeout, v);
	if (socketpair(AF_UNIX, SOCK_STREAM, 0, w->wakeup) == -1 ||
	    pthread_mutex_init(&w->lock, NULL) != 0 ||
	    pthread_cond_init(&w->wake, NULL) != 0 ||
	    pthread_attr_init(&attr) != 0 ||
	    pthread_attr_setstacksize(&attr, STACK_SIZE) != 0 ||
	    pthread_create(&thread, &attr, work, w) != 0)
		fatal("cannot start the store's thread");
	pthread_attr_destroy(&attr);
	await_wakeup(w);
	watch_set(&w->watch, w->wakeup[0], EV_READ, on_wakeup, v);
}
