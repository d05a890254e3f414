/* Which queues there are, and which controller each belongs to. */
#include "avegated/authenticator/authenticator.h"

static uint64_t
conn_id_hash(conn_id_t conn_id)
{
	return CONN_ID_SLOT(conn_id) * UINT64_C(0x9e3779b97f4a7c15) >> 20;
}

struct gate_session *
gate_session_find(const struct gate_relay *r, conn_id_t conn_id)
{
	struct gate_session *s;

	for (size_t at = 0; (s = index_find(&r->sessions, conn_id_hash(conn_id),
				 &at)) != NULL;)
		if (s->conn_id == conn_id)
			break;
	return s;
}

struct gate_session *
gate_session_new(struct gate_relay *r, conn_id_t conn_id,
    const struct queue_info *d)
{
	struct gate_session *s;

	if (index_reserve(&r->sessions, 1) == -1 ||
	    (s = calloc(1, sizeof(*s))) == NULL)
		return NULL;
	s->relay = r;
	s->conn_id = conn_id;
	s->info = *d;
	s->began = d->auth.opened != 0 ? d->auth.opened : clock_now();
	s->query.names = &s->info.connect;
	s->query.owner = s;
	index_add(&r->sessions, conn_id_hash(conn_id), s);
	return s;
}

static size_t *
counter_of(const struct gate_session *s)
{
	struct authenticator *a = s->relay->authenticator;

	if (is_discovery(&s->info.connect))
		return &a->discoveries;
	return s->info.passed ? &a->passed : &a->served;
}

const char *
gate_session_excess(const struct gate_session *s)
{
	const struct authenticator *a = s->relay->authenticator;

	if (s->served)
		return NULL;
	if (a->served + a->passed >= a->now.settings.max_connections)
		return "max connections reached";
	if (s->info.passed &&
	    a->passed >= MAXIMUM(gate_capacity(a) / UNPROVED_SHARE, 1))
		return "passed queues have used their share of max connections";
	return NULL;
}

void
gate_session_serve(struct gate_session *s)
{
	*counter_of(s) += !s->served;
	s->served = true;
	if (s->controller != NULL)
		s->controller->proved |= !s->info.passed;
}

void
gate_session_note_refusal(const struct gate_session *s, int cause)
{
	struct authenticator *a = s->relay->authenticator;
	/* A cause without a counter of its own can only be about a TLS key. */
	int counted = cause < REFUSALS ? cause : REFUSAL_TLS;

	attempt_note(&a->attempts, &s->info, cause, AT_CONNECT);
	a->counts.of[COUNT_REFUSALS + counted]++;
}

void
gate_session_end_hello(struct gate_session *s)
{
	if (s->hello_slots == NULL)
		return;
	--*s->hello_slots;
	s->hello_slots = NULL;
	timer_soon(&s->relay->authenticator->hellos.next);
}

static void
discard(struct gate_session *s)
{
	if (s->controller != NULL)
		LIST_REMOVE(s, sibling);
	*counter_of(s) -= s->served;
	index_remove(&s->relay->sessions, conn_id_hash(s->conn_id), s);
	admission_end(s);
	/* A handshake that ends before its verdict must not leave a link. */
	if (s->hello_slots == &s->relay->authenticator->hellos.busy[true])
		links_close_idle(&s->relay->authenticator->links,
		    s->info.connect.subsystem);
	gate_session_end_hello(s);
	ave_query_cancel(&s->query);
	ave_query_cancel(&s->recheck.query);
	if (s->recheck.due != 0)
		evtimer_del(&s->recheck.timer);
	srclimit_leave(&s->limit_entry);
	transaction_end(&s->transaction);
	buf_free(&s->message);
	freezero(s, sizeof(*s));
}

void
gate_queue_close(struct gate_relay *r, conn_id_t conn_id, bool if_held,
    const char *why)
{
	struct buf b = { 0 };

	buf_u64(&b, conn_id);
	buf_u8(&b, if_held);
	buf_str(&b, why);
	chan_send_buf(&r->chan, GATE_CLOSE, -1, &b);
}

static uint64_t
cntlid_hash(const struct authenticator *a, const struct queue_info *d)
{
	return index_hash(a->seed + d->connect.controller, d->connect.subsystem,
	    strlen(d->connect.subsystem));
}

struct gate_controller *
gate_controller_find(const struct authenticator *a, const struct queue_info *d)
{
	uint64_t hash = cntlid_hash(a, d);
	struct gate_controller *c;

	for (size_t at = 0; (c = index_find(&a->joinable, hash, &at)) != NULL;)
		if (c->info.connect.controller == d->connect.controller &&
		    address_equal(&c->info.target, &d->target) &&
		    strcmp(c->info.connect.subsystem, d->connect.subsystem) ==
			0)
			break;
	return c;
}

/*
 * The target has freed this CNTLID, though the admin queue has not ended here.
 * A held queue could now join the wrong controller.
 */
void
gate_controller_bar_joins(struct gate_controller *c)
{
	struct authenticator *a = c->authenticator;
	struct gate_session *s, *next;

	if (c->joinable)
		index_remove(&a->joinable, cntlid_hash(a, &c->info), c);
	c->joinable = false;
	LIST_FOREACH_SAFE(s, &c->sessions, sibling, next) {
		if (s == c->admin)
			continue;
		/* Only the relay knows if a served queue is relayed yet. */
		gate_queue_close(s->relay, s->conn_id, true,
		    "the target has ended its controller");
		if (!s->served)
			discard(s);
	}
}

/* Two targets' addresses may be ports of one, whose CNTLIDs they share. */
static void
bar_passed_joins(struct authenticator *a, const struct queue_info *d)
{
	uint64_t hash = cntlid_hash(a, d);
	struct gate_controller *c;

	for (size_t at = 0;
	     (c = index_find(&a->joinable, hash, &at)) != NULL;) {
		if (c->info.passed && c->info.auth.opened <= d->auth.opened &&
		    c->info.connect.controller == d->connect.controller &&
		    strcmp(c->info.connect.subsystem, d->connect.subsystem) ==
			0) {
			gate_controller_bar_joins(c);
			at = 0;
		}
	}
}

static struct gate_controller *
controller_new(struct authenticator *a, const struct queue_info *d)
{
	struct gate_controller *c, *other = gate_controller_find(a, d);

	if (index_reserve(&a->controllers, 1) == -1 ||
	    index_reserve(&a->joinable, 1) == -1 ||
	    (c = calloc(1, sizeof(*c))) == NULL)
		return NULL;
	c->authenticator = a;
	c->info = *d;
	LIST_INIT(&c->sessions);
	index_add(&a->controllers, d->auth.controller, c);
	c->joinable =
	    other == NULL || other->info.auth.opened <= d->auth.opened;
	if (c->joinable && other != NULL)
		gate_controller_bar_joins(other);
	if (!d->passed)
		bar_passed_joins(a, d);
	if (c->joinable)
		index_add(&a->joinable, cntlid_hash(a, d), c);
	return c;
}

int
gate_session_join(struct gate_session *s)
{
	struct authenticator *a = s->relay->authenticator;
	bool admin = s->info.connect.queue == 0;
	struct gate_controller *c = index_find(&a->controllers,
	    s->info.auth.controller, &(size_t){ 0 });

	if (c == NULL && (c = controller_new(a, &s->info)) == NULL)
		return -1;
	if ((admin && c->admin != NULL) || !c->info.passed != !s->info.passed)
		return -1;
	if (admin)
		c->admin = s;
	s->controller = c;
	c->proved |= s->served && !s->info.passed;
	LIST_INSERT_HEAD(&c->sessions, s, sibling);
	return 0;
}

void
gate_controller_close(struct gate_controller *c, const char *why)
{
	struct authenticator *a = c->authenticator;
	struct gate_session *s, *next;

	LIST_FOREACH_SAFE(s, &c->sessions, sibling, next) {
		gate_queue_close(s->relay, s->conn_id, false, why);
		discard(s);
	}
	index_remove(&a->controllers, c->info.auth.controller, c);
	if (c->joinable)
		index_remove(&a->joinable, cntlid_hash(a, &c->info), c);
	free(c);
}

void
gate_session_free(struct gate_session *s)
{
	struct gate_controller *c = s->controller;
	bool is_admin = c != NULL && c->admin == s;

	discard(s);
	if (is_admin)
		gate_controller_close(c, "its admin queue has ended");
}

void
gate_session_close(struct gate_session *s, const char *why)
{
	gate_queue_close(s->relay, s->conn_id, false, why);
	gate_session_free(s);
}

void
gate_controllers_review(struct authenticator *a,
    const char *(*fault)(struct gate_controller *))
{
	struct gate_controller *c;
	const char *why;

	/* A removal may move another entry into the freed slot. */
	for (size_t at = 0; (c = index_each(&a->controllers, &at)) != NULL;) {
		if ((why = fault(c)) != NULL) {
			gate_controller_close(c, why);
			at--;
		}
	}
}
