/* Where a controller stands: in a lobby, established, or at its end. */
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

static struct lobby *
lobby_of(const struct controller *c)
{
	return c->stage == ESTABLISHED ? &c->worker->renewals :
					 &c->worker->door.lobby;
}

static int
enter_lobby(struct controller *c)
{
	c->entered = clock_now();
	return lobby_enter(lobby_of(c), &c->visitor.guest, &c->visitor.from, c);
}

void
controller_end(struct controller *c, const char *why)
{
	if (why != NULL && !c->ending && ration_take(&c->worker->noise))
		log_info("%s: %s%sdisconnected: %s",
		    ADDRESS_TEXT(&c->visitor.from),
		    c->connect.host[0] != '\0' ? HOST_QUOTED(c) : "",
		    c->connect.host[0] != '\0' ? " " : "", why);
	c->ending = true;
}

void
controller_queue_up(struct controller *c)
{
	if (c->visitor.guest.origin == NULL && enter_lobby(c) == -1)
		controller_end(c, "out of memory");
	else {
		lobby_wait(lobby_of(c), &c->visitor.guest);
		timer_start(&c->worker->costly, 0);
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
	lobby_leave(&c->visitor.guest);
	c->stage = ESTABLISHED;
	return true;
}

void
controller_demote(struct controller *c)
{
	if (c->stage != ESTABLISHED)
		return;
	lobby_leave(&c->visitor.guest);
	c->worker->established--;
	c->stage = UNAUTHENTICATED;
	controller_reset_events(c);
	if (enter_lobby(c) == -1)
		controller_end(c, "out of memory");
}

void
controller_resume(struct controller *c, uint16_t id, uint64_t result,
    int status)
{
	queue_complete(&c->queue, id, result, status);
	c->active = clock_now();
	visitor_watch(&c->visitor, EV_WRITE);
}
