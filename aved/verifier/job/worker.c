/*
 * The store's thread commits a job. The main thread then puts its changes into
 * the table a slice at a time, and waits until the connections that it revoked
 * have closed. Only then does the next job start.
 *
 * Jobs start in the order of their arrival, but a revocation that has waited
 * for one try of another job goes before those that are less urgent. So it
 * waits for no second one, and yet a stream of revocations starves no job.
 */
#include <sys/socket.h>

#include <errno.h>
#include <fnmatch.h>

#include "aved/verifier/job/worker.h"

#define JOB_SIZE (sizeof(struct job) + sizeof(struct job_sched))
#define SLICE 1024
#define STACK_SIZE (1 << 20)
#define STOP_TIMEOUT 5
/* Time for avectl to save a generated key, between dry run and change. */
#define EXPECTED_TIMEOUT (2 * SECOND)

struct job *
job_new(struct worker *w, job_function *run, void (*done)(struct job *))
{
	struct job *j = vault_alloc(JOB_SIZE);

	if (j == NULL)
		return NULL;
	j->sched = (struct job_sched *)(j + 1);
	j->sched->worker = w;
	j->sched->done = done;
	j->run = run;
	j->ctl.uid = AUDIT_NOBODY;
	j->now = time(NULL);
	j->table = w->table;
	strlcpy(j->ave, w->settings->nqn, sizeof(j->ave));
	ctl_request_init(&j->ctl, w->role);
	return j;
}

void
job_free(struct job *j)
{
	if (j->hooks != NULL)
		j->hooks->free(j);
	ctl_request_clear(&j->ctl);
	free(j->changes);
	vault_free(j, JOB_SIZE);
}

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

	/* FreeBSD's capability mode refuses this, so it comes first. */
	if (pthread_getcpuclockid(pthread_self(), &w->clock) != 0)
		fatal("cannot find the clock of the store's thread");
	w->confine();
	for (;;) {
		wake_main(w);
		pthread_mutex_lock(&w->lock);
		while ((j = w->handed) == NULL)
			pthread_cond_wait(&w->wake, &w->lock);
		w->handed = NULL;
		/* Under the lock, so the main thread sees the results. */
		job_transact(j, &w->commit);
		pthread_mutex_unlock(&w->lock);
	}
	return NULL;
}

static enum urgency
rank(const struct job *j)
{
	return j->sched->overdue ? j->sched->urgency : URGENCY_NONE;
}

/* Returns NULL if no job may start yet. */
static struct job *
pick_next(struct worker *w)
{
	struct job *j, *best = NULL;

	TAILQ_FOREACH(j, &w->waiting, sched->entry) {
		if ((j->hooks != NULL && j->hooks->must_wait(j)) ||
		    (w->expected > 0 && rank(j) < URGENCY_REVOCATION))
			continue;
		if (best == NULL || rank(j) > rank(best))
			best = j;
	}
	return best;
}

void
worker_start_next(struct worker *w)
{
	if (w->current != NULL)
		return;
	if (w->before_pick != NULL)
		w->before_pick(w->hook_arg);
	if ((w->current = pick_next(w)) == NULL)
		return;
	TAILQ_REMOVE(&w->waiting, w->current, sched->entry);
	w->applied = 0;
	w->ended_key = false;
	w->current->store = w->store;
	w->current->sealer = w->sealer;
	w->current->previous = w->previous;
	set_job(w, w->current);
}

static void
on_expected_timeout(int fd, short what, void *arg)
{
	struct worker *w = arg;

	w->expected = 0;
	worker_start_next(w);
}

/* A revocation that passed an "entity enable" of that name would be undone. */
static void
keep_before(struct job *earlier, const struct job *j)
{
	const char *name = earlier->ctl.command.nqn, *own = j->ctl.command.nqn;

	if (*name == '\0' || earlier->ctl.command.dry_run ||
	    (j->sched->urgency == URGENCY_REVOCATION ?
		    strcmp(own, name) :
		    fnmatch(own, name, 0)) != 0)
		return;
	earlier->sched->urgency =
	    MAXIMUM(earlier->sched->urgency, j->sched->urgency);
	earlier->sched->overdue = true;
}

static void
queue_revocation(struct worker *w, struct job *j)
{
	const struct command *c = &j->ctl.command;
	struct job *earlier;

	/* Its dry run has already waited, so it does not wait again. */
	j->sched->overdue = j->sched->urgency == URGENCY_REVOCATION &&
	    w->expected > 0 && !c->dry_run;
	if (j->sched->overdue && (verb_traits(c->verb) & VERB_REHEARSES))
		w->expected--;
	/* The job that runs may lose its race, and wait again. */
	if (w->current != NULL)
		keep_before(w->current, j);
	TAILQ_FOREACH(earlier, &w->waiting, sched->entry)
		keep_before(earlier, j);
}

void
worker_submit(struct job *j)
{
	struct worker *w = j->sched->worker;

	j->sched->overdue = j->sched->urgency == URGENCY_CATCH_UP;
	if (j->sched->urgency == URGENCY_REVOCATION ||
	    j->sched->urgency == URGENCY_BULK_REVOCATION)
		queue_revocation(w, j);
	TAILQ_INSERT_TAIL(&w->waiting, j, sched->entry);
	w->depth++;
	worker_start_next(w);
}

/* Notes what a try that has ended means for the order of the other jobs. */
static void
note_try(struct worker *w, const struct job *j)
{
	struct job *other;

	if (j->sched->urgency == URGENCY_REVOCATION && j->ctl.command.dry_run &&
	    !j->ctl.failed) {
		w->expected++;
		timer_start(&w->expected_timeout, EXPECTED_TIMEOUT);
	}
	/* Small urgent jobs may keep coming, so they make no job overdue. */
	if (j->sched->urgency >= URGENCY_REVOCATION && j->nchanges <= 1)
		return;
	TAILQ_FOREACH(other, &w->waiting, sched->entry)
		other->sched->overdue = true;
}

/* The job is still current, so jobs queued from here cannot start too early. */
static void
finish_or_retry(struct worker *w, struct job *j)
{
	if (j->hooks != NULL)
		j->hooks->applied(j);
	if (!j->retry) {
		j->sched->done(j);
		return;
	}
	ctl_request_rewind(&j->ctl);
	j->advice = 0;
	j->writing = j->apply_at_once = j->retry = false;
	j->interrupted = false;
	/* A "retire" that has waited for this try goes before the next. */
	j->sched->overdue &= !(verb_traits(j->ctl.command.verb) & VERB_BULK);
	TAILQ_INSERT_HEAD(&w->waiting, j, sched->entry);
	w->depth++;
	j->hooks->requeued(j);
}

/* Ends the current job, once the connections that it revoked have closed. */
static void
on_finish(int fd, short what, void *arg)
{
	struct worker *w = arg;
	struct job *j = w->current;

	if (!w->finishing || (j->nchanges > 0 && w->auth->awaited > 0))
		return;
	w->finishing = false;
	w->depth--;
	note_try(w, j);
	finish_or_retry(w, j);
	w->current = NULL;
	if (w->after_job != NULL)
		w->after_job(w->hook_arg);
	worker_start_next(w);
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
apply_until(struct worker *w, struct job *j, size_t end)
{
	adopt_index(&w->table->names, &w->commit.names);
	adopt_index(&w->table->families, &w->commit.families);
	adopt_index(&w->table->pins, &w->commit.pins);
	adopt_index(&w->table->key_counts, &w->commit.key_counts);
	for (; w->applied < end; w->applied++) {
		const struct change *c = &j->changes[w->applied];

		w->ended_key = w->ended_key ||
		    (c->old != NULL &&
			record_ends_key(&c->old->record,
			    c->newer != NULL ? &c->newer->record : NULL,
			    c->kept));
		table_swap(w->table, c->old, c->newer, c->kept);
		if (c->newer != NULL)
			worker_watch_grace(w, c->newer, c->kept);
	}
}

static void
on_apply(int fd, short what, void *arg)
{
	struct worker *w = arg;
	struct job *j = w->current;

	apply_until(w, j,
	    j->apply_at_once ? j->nchanges :
			       MINIMUM(w->applied + SLICE, j->nchanges));
	if (w->applied < j->nchanges) {
		timer_start(&w->apply, 0);
		return;
	}
	w->table->revision = j->revision;
	w->backed_up = w->commit.backed_up;
	if (j->nchanges > 0) {
		j->sched->closed = sessions_revoke_invalid(w->auth);
		delegation_changed(w->auth, w->ended_key);
	}
	w->finishing = true;
	on_finish(-1, 0, w);
}

static void
on_wakeup(int fd, short what, void *arg)
{
	struct worker *w = arg;

	await_wakeup(w);
	set_job(w, NULL);
	timer_soon(&w->apply);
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
worker_watch_grace(struct worker *w, const struct entity *e, struct kept kept)
{
	EACH_CHANGED_ROW(row, &e->record, kept)
		if (row->outgoing && row->expires < w->next_expiry)
			worker_expire_at(w, row->expires);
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
worker_stop(struct worker *w)
{
	struct timespec until;

	if (w->current != NULL)
		w->current->stopping = true;
	if (clock_gettime(CLOCK_REALTIME, &until) == -1)
		return false;
	until.tv_sec += STOP_TIMEOUT;
	if (pthread_mutex_timedlock(&w->lock, &until) != 0)
		return false;
	/* If it was committed, the table must match the store to save uses. */
	if (w->current != NULL)
		apply_until(w, w->current, w->current->nchanges);
	return true;
}

void
worker_start(struct worker *w, void (*confine)(void))
{
	pthread_attr_t attr;
	pthread_t thread;

	TAILQ_INIT(&w->waiting);
	w->confine = confine;
	w->next_expiry = INT64_MAX;
	evtimer_set(&w->apply, on_apply, w);
	evtimer_set(&w->finish, on_finish, w);
	evtimer_set(&w->expected_timeout, on_expected_timeout, w);
	if (socketpair(AF_UNIX, SOCK_STREAM, 0, w->wakeup) == -1 ||
	    pthread_mutex_init(&w->lock, NULL) != 0 ||
	    pthread_cond_init(&w->wake, NULL) != 0 ||
	    pthread_attr_init(&attr) != 0 ||
	    pthread_attr_setstacksize(&attr, STACK_SIZE) != 0 ||
	    pthread_create(&thread, &attr, work, w) != 0)
		fatal("cannot start the store's thread");
	pthread_attr_destroy(&attr);
	await_wakeup(w);
	watch_set(&w->watch, w->wakeup[0], EV_READ, on_wakeup, w);
}
