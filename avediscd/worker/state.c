/* A controller's changes of state: unauthenticated, established or ending. */
#include "avediscd/worker/worker.h"

bool
worker_authenticates(const struct disc_worker *w)
{
	return w->now.logins[LOGIN_OWN] != NULL ||
	    w->now.logins[LOGIN_WELL_KNOWN] != NULL;
}

const char *
worker_nqn(const struct disc_setup *s, enum login_name name)
{
	return name == LOGIN_OWN ? s->settings.nqn : NQN_DISCOVERY;
}

void
controller_reset_events(struct controller *c)
{
	c->nevent_requests = 0;
	c->event_mask = c->connect.keep_alive > 0 ? EVENT_SUBSYSTEMS : 0;
	memset(c->event_due, 0, sizeof(c->event_due));
	memset(c->event_masked, 0, sizeof(c->event_masked));
}

static struct srclimit *
srclimit_of(const struct controller *c)
{
	return c->stage == ESTABLISHED ? &c->worker->reauths :
					 &c->worker->conns.srclimit;
}

static int
enter_srclimit(struct controller *c)
{
	c->entered = clock_now();
	return srclimit_enter(srclimit_of(c), &c->conn.limit_entry,
	    &c->conn.from, c);
}

void
controller_end(struct controller *c, const char *why)
{
	if (why != NULL && !c->ending && ratelimit_take(&c->worker->failures))
		log_info("%s: %s%sdisconnected: %s",
		    ADDRESS_TEXT(&c->conn.from),
		    c->connect.host[0] != '\0' ? HOST_QUOTED(c) : "",
		    c->connect.host[0] != '\0' ? " " : "", why);
	c->ending = true;
}

void
controller_await_exchange(struct controller *c)
{
	if (c->conn.limit_entry.source == NULL && enter_srclimit(c) == -1)
		controller_end(c, "out of memory");
	else {
		srclimit_wait(srclimit_of(c), &c->conn.limit_entry);
		timer_start(&c->worker->exchange_timer, 0);
	}
}

bool
controller_establish(struct controller *c)
{
	struct disc_worker *w = c->worker;

	if (c->stage != ESTABLISHED &&
	    w->established >= w->now.settings.max_connections)
		return false;
	w->established += c->stage != ESTABLISHED;
	srclimit_leave(&c->conn.limit_entry);
	c->stage = ESTABLISHED;
	return true;
}

void
controller_demote(struct controller *c)
{
	if (c->stage != ESTABLISHED)
		return;
	srclimit_leave(&c->conn.limit_entry);
	c->worker->established--;
	c->stage = UNAUTHENTICATED;
	controller_reset_events(c);
	if (enter_srclimit(c) == -1)
		controller_end(c, "out of memory");
}

void
controller_resume(struct controller *c, uint16_t id, uint64_t result,
    int status)
{
	queue_complete(&c->queue, id, result, status);
	c->active = clock_now();
	base_conn_watch(&c->conn, EV_WRITE);
}
