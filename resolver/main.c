/*
 * aved-resolver: looks up the host names of aved's or avegated's configuration.
 * A lookup may block for long, so a thread does it, one name at a time.
 */
#include <pthread.h>

#include "common/daemon/lookup.h"
#include "common/daemon/role.h"
#include "common/util/resolve.h"

/* Between rounds: after a failure of a lookup or of a connection, and else. */
#define RETRY (2 * SECOND)
#define REFRESH (60 * SECOND)

struct resolver {
	struct role role;
	struct lookups now, staged;
	bool failing[LOOKUPS_MAX]; /* that has been logged */
	/* The thread has these between a byte on "ask" and one on "answer". */
	struct {
		struct lookup lookup;
		struct found found;
		struct error err;
	} query;
	pthread_mutex_t lock; /* orders the accesses to "query" */
	int ask[2], answer[2];
	size_t next;
	bool busy, again;
	int64_t round_ended;
	struct watch watch;
	struct event timer;
};

static void *
look_up(void *arg)
{
	struct resolver *r = arg;
	struct found *f = &r->query.found;
	uint8_t byte = 0;
	int count;

	role_confine(SANDBOX_RESOLVER);
	while (write(r->answer[1], &byte, 1) == 1 &&
	    read(r->ask[0], &byte, 1) == 1) {
		pthread_mutex_lock(&r->lock);
		count = resolve_name(r->query.lookup.name,
		    (uint16_t)r->query.lookup.port, f->list, FOUND_MAX,
		    &r->query.err);
		f->count = (uint32_t)MAXIMUM(count, 0);
		pthread_mutex_unlock(&r->lock);
	}
	fatal("lost the main thread");
}

static void
advance(struct resolver *r)
{
	while (r->next < r->now.count && !lookup_is_name(&r->now.list[r->next]))
		r->next++;
	if (!(r->busy = r->next < r->now.count)) {
		r->round_ended = clock_now();
		timer_start(&r->timer, r->again ? RETRY : REFRESH);
		return;
	}
	pthread_mutex_lock(&r->lock);
	r->query.lookup = r->now.list[r->next++];
	pthread_mutex_unlock(&r->lock);
	if (write(r->ask[1], "", 1) != 1)
		fatal("lost the thread");
}

static void
await_thread(struct resolver *r)
{
	if (read(r->answer[0], &(uint8_t){ 0 }, 1) != 1)
		fatal("lost the thread");
}

static void
on_answer(int fd, short what, void *arg)
{
	struct resolver *r = arg;
	bool failed, *logged = &r->failing[r->next - (r->next > 0)];

	await_thread(r);
	pthread_mutex_lock(&r->lock);
	role_found(&r->role, &r->query.lookup, &r->query.found);
	if ((failed = r->query.found.count == 0) && !*logged)
		log_warning("%s", r->query.err.text);
	pthread_mutex_unlock(&r->lock);
	r->again |= *logged = failed;
	advance(r);
}

static void
on_timer(int fd, short what, void *arg)
{
	struct resolver *r = arg;

	r->next = 0;
	r->again = false;
	if (!r->busy)
		advance(r);
}

static int
on_look_again(void *arg, struct message *m)
{
	struct resolver *r = arg;

	if (!r->busy && !r->again)
		timer_start(&r->timer, r->round_ended + RETRY - clock_now());
	r->again = true;
	return 0;
}

static int
stage(void *arg, struct cursor *body)
{
	return lookups_take(&((struct resolver *)arg)->staged, body);
}

static int
apply(void *arg, struct cursor *body)
{
	struct resolver *r = arg;

	r->now = r->staged;
	memset(r->failing, 0, sizeof(r->failing));
	on_timer(-1, 0, r);
	return 0;
}

int
main(int argc, char **argv)
{
	static const struct route routes[] = {
		{ MSG_LOOK_AGAIN, ANY_PHASE, 0, false, on_look_again },
	};
	static const struct chan_role parent = { ROUTES(routes),
		.base = &role_staging, .closed = role_closed };
	static const struct role_ops ops = { .settings = stage,
		.apply = apply };
	static struct resolver r = { .role = { .ops = &ops,
					 .stays_in_root = true },
		.lock = PTHREAD_MUTEX_INITIALIZER };
	pthread_t thread;

	role_begin(argc, argv, &r.role, &parent);
	if (pipe(r.ask) == -1 || pipe(r.answer) == -1 ||
	    pthread_create(&thread, NULL, look_up, &r) != 0)
		fatal("cannot start a thread");
	await_thread(&r);
	role_confine(SANDBOX_RESOLVER);
	evtimer_set(&r.timer, on_timer, &r);
	watch_set(&r.watch, r.answer[0], EV_READ, on_answer, &r);
	role_serve(&r.role);
	return 1;
}
