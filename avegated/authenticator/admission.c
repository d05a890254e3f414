/*
 * Paces new controllers. A host that loses one queue drops them all and starts
 * again, so under load admin Connects wait here, round-robin by address, and
 * the controllers that have begun get to finish.
 */
#include "avegated/authenticator/authenticator.h"

/* Linux waits a minute for Connect. SPDK gives up sooner, and tries again. */
#define HOLD_MAX (40 * SECOND)
#define POLL_INTERVAL (5 * MILLISECOND)
/* The limit on queued messages plus controllers about to send their first. */
#define WORK_MAX 128
/* However much work there is, one controller begins in this time. */
#define ADMIT_INTERVAL (100 * MILLISECOND)
/* If no queue is proved for so long, the connections that wait are idle. */
#define IDLE_TIME (300 * MILLISECOND)

/*
 * Room is reserved for a controller's I/O queues until the host has opened
 * them. Anybody can cause that, so it is brief until the host authenticates.
 */
#define QUEUES_EXPECTED 32
#define RESERVE_UNPROVED (100 * MILLISECOND)
#define RESERVE_PROVED (3 * SECOND)

void
admission_end(struct gate_session *s)
{
	struct authenticator *a = s->relay->authenticator;

	if (s->admission == ADMISSION_NONE)
		return;
	if (s->admission == ADMISSION_HELD)
		srclimit_leave(&s->limit_entry);
	evtimer_del(&s->admission_timer);
	a->admission.count[s->admission]--;
	s->admission = ADMISSION_NONE;
}

static void
on_timer(int fd, short what, void *arg)
{
	struct gate_session *s = arg;
	bool held = s->admission == ADMISSION_HELD;

	admission_end(s);
	if (held)
		s->relay->authenticator->admission.decided(s,
		    "too many controllers are connecting at once");
}

static void
enter(struct gate_session *s, enum admission_state state, int64_t time)
{
	admission_end(s);
	s->admission = state;
	s->relay->authenticator->admission.count[state]++;
	evtimer_set(&s->admission_timer, on_timer, s);
	timer_start(&s->admission_timer, time);
}

static bool
has_room(const struct authenticator *a, bool idle)
{
	const size_t *count = a->admission.count;
	size_t capacity = gate_capacity(a);
	size_t each = MINIMUM(QUEUES_EXPECTED, capacity / 8), pending;

	pending = (count[ADMISSION_UNPROVED] + count[ADMISSION_PROVED]) * each;
	for (size_t i = 0; i < PREFORK_MAX; i++)
		pending += a->relays[i].waiting;
	return pending == 0 || idle ||
	    a->served + a->passed + pending + each < capacity;
}

static bool
may_begin(const struct authenticator *a)
{
	const struct admission *m = &a->admission;
	size_t messages =
	    a->work_queues[false].count + a->work_queues[true].count;
	int64_t now = clock_now();
	bool busy = messages + m->count[ADMISSION_UNPROVED] >= WORK_MAX ||
	    !TAILQ_EMPTY(&a->links.unplaced);
	bool due = now - m->last_admitted >= ADMIT_INTERVAL;

	return (due || !busy) &&
	    has_room(a, due && now - m->last_served >= IDLE_TIME);
}

static void
admit(struct gate_session *s)
{
	struct admission *m = &s->relay->authenticator->admission;

	enter(s, ADMISSION_UNPROVED, RESERVE_UNPROVED);
	m->last_admitted = clock_now();
	m->decided(s, NULL);
}

static void
on_poll(int fd, short what, void *arg)
{
	struct authenticator *a = arg;
	struct admission *m = &a->admission;

	while (m->held.count > 0 && may_begin(a))
		admit(srclimit_next(&m->held));
	if (m->held.count > 0)
		timer_start(&m->poll, POLL_INTERVAL);
}

void
admission_request(struct gate_session *s)
{
	struct authenticator *a = s->relay->authenticator;
	struct admission *m = &a->admission;

	if (m->held.count == 0 && may_begin(a))
		admit(s);
	else if (srclimit_enter(&m->held, &s->limit_entry, &s->info.from, s) ==
	    -1)
		m->decided(s, "out of memory");
	else {
		srclimit_wait(&m->held, &s->limit_entry);
		enter(s, ADMISSION_HELD, HOLD_MAX);
		if (m->held.count == 1)
			timer_start(&m->poll, POLL_INTERVAL);
	}
}

void
admission_served(struct gate_session *s)
{
	struct authenticator *a = s->relay->authenticator;
	uint8_t body[1 + sizeof(struct address)] = { s->info.passed };

	/* Anybody may be passed, so that must not hold up other hosts. */
	if (!s->info.passed) {
		if (s->info.connect.queue == 0)
			enter(s, ADMISSION_PROVED, RESERVE_PROVED);
		a->admission.last_served = clock_now();
	}
	memcpy(body + 1, &s->info.from, sizeof(struct address));
	for (size_t i = 0; i < PREFORK_MAX; i++)
		if (a->relays[i].chan.role != NULL)
			chan_send(&a->relays[i].chan, GATE_KNOWN_HOST, -1, body,
			    sizeof(body));
}

void
admission_init(struct authenticator *a,
    void (*decided)(struct gate_session *, const char *))
{
	a->admission.decided = decided;
	srclimit_init(&a->admission.held);
	evtimer_set(&a->admission.poll, on_poll, a);
}
