/* A child's side of a reload: stage, check, and then apply or discard. */
#include "common/daemon/ctl_server.h"
#include "common/daemon/conn_table.h"
#include "common/daemon/lookup.h"

static int
on_settings(void *arg, struct message *m)
{
	struct role *r = arg;

	r->parent.phase = ROLE_STAGING;
	return r->ops->settings(r, &m->body);
}

static int
on_listener(void *arg, struct message *m)
{
	struct role *r = arg;

	return r->conns != NULL ? acceptor_stage(&r->conns->acceptor, &m->fd) :
				  -1;
}

static int
on_check(void *arg, struct message *m)
{
	struct role *r = arg;
	struct buf answer = { 0 };

	r->staged_divisor = get_u8(&m->body);
	if (r->objection.text[0] == '\0' && r->ops->check != NULL)
		r->ops->check(r, &r->objection);
	buf_str(&answer, r->objection.text);
	chan_send_buf(&r->parent, MSG_CHECKED, -1, &answer);
	r->parent.phase = ROLE_CHECKED;
	return cursor_done(&m->body) ? 0 : -1;
}

static int
on_discard(void *arg, struct message *m)
{
	struct role *r = arg;

	if (r->ops->discard != NULL)
		r->ops->discard(r);
	if (r->conns != NULL)
		acceptor_discard(&r->conns->acceptor);
	r->objection.text[0] = '\0';
	r->parent.phase = ROLE_IDLE;
	return 0;
}

void
role_applied(struct role *r)
{
	chan_send(&r->parent, MSG_APPLIED, -1, NULL, 0);
}

/* Fits the room for connections to the role's share of the system's files. */
static void
apply_share(struct role *r)
{
	int each = r->conns != NULL ? r->conns->acceptor.descriptors_each : 1;
	long share = (long)capacity_of_share(&r->limits, r->staged_divisor);

	if (r->conns != NULL)
		r->conns->acceptor.room += share / each - r->capacity / each;
	else if (r->ctl_server != NULL)
		*r->ctl_server->room += share - r->capacity;
	r->capacity = share;
}

/* Outside a reload, the parent sends this before it has heard any objection. */
static int
on_apply(void *arg, struct message *m)
{
	struct role *r = arg;
	int result = 0;

	if (r->objection.text[0] == '\0') {
		apply_share(r);
		if (r->conns != NULL)
			acceptor_apply(&r->conns->acceptor);
		if ((result = r->ops->apply(r, &m->body)) == -1)
			return -1;
	}
	if (result != ROLE_LATER)
		role_applied(r);
	return on_discard(r, m);
}

static int
on_verbose(void *arg, struct message *m)
{
	((struct role *)arg)->verbose = get_u8(&m->body) != 0;
	return cursor_done(&m->body) ? 0 : -1;
}

static const struct route routes[] = {
	{ MSG_SETTINGS, ROLE_IDLE, CHAN_PAYLOAD_MAX, false, on_settings },
	{ MSG_LISTENER, ROLE_STAGING, 0, true, on_listener },
	{ MSG_LISTENER, ROLE_STAGING, 0, false, on_listener },
	{ MSG_CHECK, ROLE_STAGING, 1, false, on_check },
	{ MSG_APPLY, ROLE_CHECKED, 64, false, on_apply },
	{ MSG_DISCARD, ANY_PHASE, 0, false, on_discard },
	{ MSG_VERBOSE, ANY_PHASE, 1, false, on_verbose },
};

const struct chan_role role_staging = { ROUTES(routes) };

void
role_dial(struct role *r, uint64_t serial, const struct address *to)
{
	struct buf b = { 0 };

	buf_u64(&b, serial);
	buf_put(&b, to, sizeof(*to));
	chan_send_buf(&r->parent, MSG_DIAL, -1, &b);
}

void
role_found(struct role *r, const struct lookup *l, const struct found *f)
{
	struct buf b = { 0 };

	buf_put(&b, l, sizeof(*l));
	buf_put(&b, f, sizeof(*f));
	chan_send_buf(&r->parent, MSG_FOUND, -1, &b);
}

void
role_look_again(struct role *r)
{
	if (!chan_full(&r->parent))
		chan_send(&r->parent, MSG_LOOK_AGAIN, -1, NULL, 0);
}
