/*
 * Requests are hedged: if a member is slow, the next is asked as well, and the
 * first definite answer counts. So a paused member costs a second, and a slow
 * etcd still gets its work done. Every write must be safe to apply twice, or
 * late.
 */
#include <stdio.h>

#include "aved/replicator/replicator.h"

#define HEDGE_DELAY SECOND
#define BULK_HEDGE_DELAY (2 * SECOND)
#define BACKOFF_MIN (50 * MILLISECOND)
#define BACKOFF_MAX (500 * MILLISECOND)
/* Password checks are costly for etcd, so pause after a refused login. */
#define LOGIN_RETRY_DELAY (2 * SECOND)
#define WRONG_LOGIN \
	"etcdserver: authentication failed, invalid user ID or password"

static size_t
number_of(const struct attempt *a)
{
	return (size_t)(a - a->rpc->attempts);
}

static struct etcd_member *
member_of(const struct attempt *a)
{
	return &a->rpc->r->members[number_of(a)];
}

static bool
is_open(const struct attempt *a)
{
	return a->post.http != NULL || a->awaits_login;
}

static int64_t
quiet_since(const struct attempt *a)
{
	return a->post.http != NULL ? a->post.last_progress : a->began;
}

static int64_t
hedge_delay(const struct rpc *c)
{
	return c->body.len > PIECE_SIZE ? BULK_HEDGE_DELAY : HEDGE_DELAY;
}

static void
rearm(struct rpc *c)
{
	int64_t next =
	    c->only != NULL ? c->deadline : MINIMUM(c->due, c->deadline);

	timer_start(&c->timer, next - clock_now());
}

static void
abandon(struct attempt *a)
{
	a->rpc->maybe_applied |= a->post.http != NULL && a->post.sent > 0;
	a->awaits_login = false;
	post_stop(&a->post);
}

void
rpc_stop(struct rpc *c)
{
	if (!c->running)
		return;
	for (size_t i = 0; i < c->r->settings.members.count; i++)
		abandon(&c->attempts[i]);
	evtimer_del(&c->timer);
	evtimer_del(&c->wake);
	buf_free(&c->body);
	LIST_REMOVE(c, entry);
	c->running = false;
}

static void
finish(struct rpc *c, enum ledger_outcome outcome, const struct answer *answer)
{
	rpc_stop(c);
	if (outcome == LEDGER_DONE && c->reads_state)
		c->r->state_read(c, answer);
	c->done(c, outcome, answer);
}

static void
set_error(const struct attempt *a, const char *why)
{
	snprintf(a->rpc->why, sizeof(a->rpc->why), "etcd at %s: %s",
	    member_of(a)->server.text, why);
}

static void
refuse(struct attempt *a, enum answer_kind kind)
{
	a->rpc->refusal = kind;
	finish(a->rpc, LEDGER_DENIED, NULL);
}

/* Backs off from this member. The caller has already set the rpc's "why". */
static void
attempt_failed(struct attempt *a)
{
	struct rpc *c = a->rpc;
	int64_t now = clock_now();

	a->renewed = false;
	a->retry_at =
	    now + MINIMUM(BACKOFF_MIN + (now - c->began) / 8, BACKOFF_MAX);
	if (c->only != NULL)
		c->deadline = now;
	if (number_of(a) == c->latest)
		c->due = now;
	timer_soon(&c->wake);
}

static void
launch(struct attempt *a)
{
	struct etcd_member *m = member_of(a);
	struct rpc *c = a->rpc;
	bool is_login = c == &m->login;

	a->began = clock_now();
	if ((a->awaits_login = !is_login && !m->logged_in)) {
		if (!login_start(m))
			timer_soon(&c->wake);
		return;
	}
	a->login = m->logins;
	post_start(&a->post, &c->r->http, &m->server, c->path,
	    is_login ? "" : m->token, &c->body);
}

static void
renew_login(struct attempt *a)
{
	struct etcd_member *m = member_of(a);
	struct rpc *c = a->rpc;

	if (c->r->settings.user[0] == '\0' || c == &m->login) {
		set_error(a, "it wants a login; give \"cluster login\"");
		refuse(a, ANSWER_LOGIN);
		return;
	}
	if (a->login == m->logins)
		m->logged_in = false;
	if (a->renewed)
		attempt_failed(a);
	else {
		a->renewed = true;
		launch(a);
	}
}

static void
take_answer(struct attempt *a, const struct answer *answer)
{
	struct rpc *c = a->rpc;
	const char *why = answer->why;

	if (answer->kind == ANSWER_GOOD) {
		if (!c->reads_state ||
		    (answer->ranges > 0 && answer->revision > 0)) {
			if (number_of(a) != c->first)
				c->r->preferred = number_of(a);
			finish(c, LEDGER_DONE, answer);
			return;
		}
		why = "its answer is incomplete";
	}
	set_error(a, why);
	if (answer->kind == ANSWER_GOOD || answer->kind == ANSWER_RETRY) {
		c->maybe_applied = true;
		attempt_failed(a);
	} else if (answer->kind == ANSWER_LOGIN)
		renew_login(a);
	else
		refuse(a, answer->kind);
}

static bool
quotes(const struct post *p, const struct answer *answer, const char *secret)
{
	return *secret != '\0' &&
	    (strstr(answer->why, secret) != NULL ||
		(p->in.len > 0 &&
		    memmem(p->in.data, p->in.len, secret, strlen(secret)) !=
			NULL));
}

/*
 * A proxy, or another server on that port, may quote the request in its error.
 * A password may be escaped there, so look for the field's name as well.
 */
static bool
may_quote_secret(const struct attempt *a, const struct answer *answer)
{
	const struct etcd_member *m = member_of(a);

	if (a->rpc != &m->login)
		return quotes(&a->post, answer, m->token);
	if (strcmp(answer->why, WRONG_LOGIN) == 0)
		return false;
	return quotes(&a->post, answer, "password") ||
	    quotes(&a->post, answer,
		(const char *)a->rpc->r->files[ETCD_PASSWORD].data);
}

static void
on_post(struct post *p, const char *why)
{
	struct attempt *a = p->arg;
	struct answer answer;

	a->rpc->maybe_applied |= p->sent > (why == NULL ? 1 : 0);
	if (why != NULL) {
		post_stop(p);
		set_error(a, why);
		attempt_failed(a);
		return;
	}
	answer_parse(&answer, a->rpc->r->settings.prefix, p->status, p->in.data,
	    p->in.len);
	if (answer.kind != ANSWER_GOOD && may_quote_secret(a, &answer))
		snprintf(answer.why, sizeof(answer.why),
		    "HTTP status %ld, with a text that may hold a secret",
		    p->status);
	post_stop(p);
	take_answer(a, &answer);
	answer_free(&answer);
}

/* Returns false if the call has ended. */
static bool
follow_login(struct attempt *a)
{
	const struct etcd_member *m = member_of(a);

	if (!a->awaits_login || m->login.running)
		return true;
	a->awaits_login = false;
	if (m->logged_in) {
		launch(a);
		return true;
	}
	if (m->login.why[0] != '\0')
		strlcpy(a->rpc->why, m->login.why, sizeof(a->rpc->why));
	if (m->login.refusal == ANSWER_GOOD) {
		attempt_failed(a);
		return true;
	}
	refuse(a, ANSWER_REFUSED);
	return false;
}

/* A write that went to a leader as it died is never answered, so ask again. */
static void
try_next_member(struct rpc *c, int64_t now)
{
	size_t count = c->r->settings.members.count;
	struct attempt *a = &c->attempts[c->latest];

	c->due = now + BACKOFF_MIN;
	/* A second copy would only share a slow link with the first. */
	if (is_open(a) && now < quiet_since(a) + hedge_delay(c))
		return;
	for (size_t i = 1; i <= count; i++) {
		a = &c->attempts[(c->latest + i) % count];
		if (now < (is_open(a) ? quiet_since(a) + c->resend_after :
					a->retry_at))
			continue;
		if (is_open(a))
			c->resend_after += c->resend_after / 2;
		abandon(a);
		c->latest = number_of(a);
		c->due = now + hedge_delay(c);
		launch(a);
		break;
	}
}

static void
on_timer(int fd, short what, void *arg)
{
	struct rpc *c = arg;
	int64_t now = clock_now();

	if (now >= c->deadline) {
		/* A probe that runs out of time has met a silent address. */
		if (c->only != NULL)
			post_blame(&c->attempts[c->first].post);
		if (c->why[0] == '\0')
			set_error(&c->attempts[c->first], "no answer in time");
		finish(c, LEDGER_SILENT, NULL);
		return;
	}
	for (size_t i = 0; i < c->r->settings.members.count; i++)
		if (!follow_login(&c->attempts[i]))
			return;
	if (c->only == NULL && now >= c->due)
		try_next_member(c, now);
	rearm(c);
}

void
rpc_init(struct rpc *c, struct replicator *r, rpc_callback *done, void *arg)
{
	*c = (struct rpc){ .r = r, .done = done, .arg = arg };
	evtimer_set(&c->timer, on_timer, c);
	evtimer_set(&c->wake, on_timer, c);
}

void
rpc_start(struct rpc *c, const char *path, struct buf *body, int64_t timeout)
{
	struct replicator *r = c->r;

	rpc_stop(c);
	c->running = true;
	c->maybe_applied = c->reads_state = false;
	c->refusal = ANSWER_GOOD;
	c->why[0] = '\0';
	c->path = path;
	c->body = *body;
	*body = (struct buf){ 0 };
	c->min_revision = r->view.revision;
	c->rollbacks = r->observer.rollbacks;
	for (size_t i = 0; i < r->settings.members.count; i++)
		c->attempts[i] = (struct attempt){ .rpc = c,
			.post = { .done = on_post, .arg = &c->attempts[i] } };
	c->first = c->latest =
	    c->only != NULL ? (size_t)(c->only - r->members) : r->preferred;
	c->began = clock_now();
	c->deadline = c->began + timeout;
	c->due = c->began + hedge_delay(c);
	c->resend_after = 2 * hedge_delay(c);
	LIST_INSERT_HEAD(&r->calls, c, entry);
	rearm(c);
	launch(&c->attempts[c->first]);
}

void
rpc_txn(struct rpc *c, struct txn *t, int64_t timeout)
{
	struct buf body = { 0 };

	query_txn(&body, t);
	rpc_start(c, "kv/txn", &body, timeout);
	c->reads_state = t->reads_state;
}

static void
on_login(struct rpc *c, enum ledger_outcome outcome, const struct answer *a)
{
	struct etcd_member *m = c->arg;
	struct rpc *other;

	if (outcome == LEDGER_DONE || c->refusal == ANSWER_NO_LOGINS) {
		strlcpy(m->token, a != NULL ? a->token : "", sizeof(m->token));
		m->logged_in = true;
		m->logins++;
		c->refusal = ANSWER_GOOD;
	} else if (outcome == LEDGER_DENIED) {
		m->logged_in = false;
		m->next_login = clock_now() + LOGIN_RETRY_DELAY;
	}
	LIST_FOREACH(other, &c->r->calls, entry)
		timer_soon(&other->wake);
}

void
login_init(struct etcd_member *m, struct replicator *r)
{
	rpc_init(&m->login, r, on_login, m);
}

bool
login_start(struct etcd_member *m)
{
	struct replicator *r = m->login.r;
	struct buf body = { 0 };

	if (m->login.running)
		return true;
	if (clock_now() < m->next_login)
		return false;
	query_login(&body, r->settings.user,
	    (const char *)r->files[ETCD_PASSWORD].data);
	rpc_start(&m->login, "auth/authenticate", &body, RPC_TIMEOUT);
	return true;
}
