/*
 * The jobs that timers start: saving when keys were last used, counting keys
 * for the metrics, and wiping expired keys. Each looks at every key, so it runs
 * in the store's thread, off the path of verdicts.
 */
#include "aved/verifier/command/commands.h"
#include "aved/verifier/verifier.h"

#define EXPIRY_RETRY 10
#define EXPIRY_REMINDER 30
#define INTERVAL (30 * SECOND)
/* Of a key in constant use, a crash loses this many seconds at most. */
#define SLACK 300
/* Keys age without being used, so every tenth round runs even when idle. */
#define IDLE_ROUNDS 10
#define ENDING_SOON (24 * 60 * 60)
/* An outgoing key used this recently is in use, even if the new one is too. */
#define MOVED_AFTER (60 * 60)
/* The main thread counts the keys of so many in about a millisecond. */
#define SMALL_TABLE 20000
#define FEW_CONNECTIONS 4000

static void
count_outgoing(struct key_stats *s, struct entity *e, const struct keyrow *row,
    int64_t now)
{
	uint32_t last = entity_usage(e, row)->last;
	/* The row before holds the key that replaces this one. */
	bool in_use = last != 0 &&
	    (last >= entity_usage(e, row - 1)->last ||
		span_since(last, now) < MOVED_AFTER);

	s->outgoing++;
	s->in_use += in_use;
	s->ending_in_use += in_use && row->expires < now + ENDING_SOON;
}

/* Gives up, with false, after that many keys. */
static bool
collect_stats(struct key_stats *result, const struct table *t, size_t most)
{
	struct key_stats s = { 0 };
	int64_t now = time(NULL);
	struct entity *e;

	for (size_t at = 0; (e = table_each(t, &at)) != NULL;
	     most -= e->record.nrows) {
		if (e->record.nrows > most)
			return false;
		EACH_CHANGED_ROW(row, &e->record, NONE_KEPT) {
			if (row->outgoing && row != e->record.rows)
				count_outgoing(&s, e, row, now);
			else if (s.oldest == 0 || row->created < s.oldest)
				s.oldest = row->created;
		}
	}
	*result = s;
	return true;
}

void
upkeep_refresh_stats(struct verifier *v)
{
	if (v->table.names.count > SMALL_TABLE ||
	    v->auth.open > FEW_CONNECTIONS)
		return;
	sessions_touch_keys(&v->auth);
	collect_stats(&v->upkeep.key_stats, &v->table, SMALL_TABLE);
}

static int
save_uses(const struct table *t, struct store *store, int64_t slack,
    struct error *err)
{
	struct key_use *uses = NULL, *more;
	size_t count = 0, cap = 0;
	int64_t now = time(NULL);
	struct entity *e;
	uint32_t last;
	int result;

	for (size_t at = 0; (e = table_each(t, &at)) != NULL;) {
		EACH_CHANGED_ROW(row, &e->record, NONE_KEPT) {
			last = entity_usage(e, row)->last;
			if (last == row->used || llabs(now - row->used) < slack)
				continue;
			if ((more = array_grow(uses, count, &cap,
				 sizeof(*uses))) == NULL) {
				free(uses);
				return fail(err, "out of memory");
			}
			uses = more;
			uses[count++] = (struct key_use){ row, last };
		}
	}
	result = count > 0 ? store_note_uses(store, uses, count, err) : 0;
	free(uses);
	return result;
}

static int
run(struct job *j)
{
	vault_trim();
	collect_stats(j->result, j->table, SIZE_MAX);
	return save_uses(j->table, j->store, SLACK, &j->ctl.err);
}

static void
log_failure(const struct error *err)
{
	log_warning("cannot save when keys were last used: %s", err->text);
}

static void
done(struct job *j)
{
	struct upkeep *u = &verifier_of(&j->ctl)->upkeep;

	if (j->ctl.failed)
		log_failure(&j->ctl.err);
	u->key_stats = u->new_stats;
	timer_start(&u->timer, INTERVAL);
	job_free(j);
}

static void
on_timer(int fd, short what, void *arg)
{
	struct verifier *v = arg;
	struct upkeep *u = &v->upkeep;
	uint64_t activity = v->auth.counts.verdicts[CAUSE_OK] +
	    v->auth.counts.handshakes[CAUSE_OK] + v->table.revision.generation;
	struct job *j;

	sessions_touch_keys(&v->auth);
	if ((u->rounds++ % IDLE_ROUNDS != 0 && activity == u->activity) ||
	    (j = job_new(&v->worker, run, done)) == NULL) {
		timer_start(&u->timer, INTERVAL);
		return;
	}
	u->activity = activity;
	j->result = &u->new_stats;
	worker_submit(j);
}

static void
expired(struct job *j)
{
	struct verifier *v = verifier_of(&j->ctl);
	struct worker *w = &v->worker;

	v->upkeep.next_wipe = j->ctl.failed ? time(NULL) + EXPIRY_RETRY : 0;
	if (j->ctl.failed)
		log_error("cannot wipe expired keys: %s", j->ctl.err.text);
	else {
		/* The job saw every entity, so it knows the next expiry. */
		w->next_expiry = INT64_MAX;
		worker_expire_at(w, v->upkeep.next_expiry);
	}
	job_free(j);
}

static void
on_expiry(int fd, short what, void *arg)
{
	struct verifier *v = arg;
	struct worker *w = &v->worker;
	struct job *j;

	if (w->next_expiry > time(NULL)) {
		worker_expire_at(w, w->next_expiry);
		return;
	}
	/* Keys go out of force on time, however long the disk takes. */
	sessions_revoke_invalid(&v->auth);
	/* While no key can be wiped, this runs every second. */
	if (v->upkeep.announced != w->next_expiry ||
	    time(NULL) % EXPIRY_REMINDER == 0)
		delegation_changed(&v->auth, true);
	v->upkeep.announced = w->next_expiry;
	timer_start(&w->expiry, EXPIRY_CHECK * SECOND);
	if (v->upkeep.next_wipe > time(NULL) || !v->configured ||
	    (IN_CLUSTER(v) && cluster_is_stale(v->cluster)) ||
	    (j = job_new(&v->worker, run_expire, expired)) == NULL)
		return;
	v->upkeep.next_wipe = INT64_MAX;
	j->result = &v->upkeep.next_expiry;
	j->ctl.failed =
	    IN_CLUSTER(v) && cluster_add_txn(v->cluster, j, true) == -1;
	if (j->ctl.failed)
		expired(j);
	else
		worker_submit(j);
}

void
upkeep_init(struct verifier *v)
{
	evtimer_set(&v->worker.expiry, on_expiry, v);
	evtimer_set(&v->upkeep.timer, on_timer, v);
}

void
upkeep_finish(struct verifier *v)
{
	struct error err;

	if (save_uses(&v->table, v->worker.store, 0, &err) == -1)
		log_failure(&err);
}
