/* The connections of avectl. A stalled one holds up nobody else. */
#include <sys/socket.h>

#include <errno.h>
#include <time.h>

#include "common/daemon/ctl_server.h"
#include "common/daemon/conn_table.h"

#define CLIENTS_MAX 64
/* So many on each socket live on the spare descriptors, and always get in. */
#define CLIENTS_SURE 4
#define PROGRESS_INTERVAL (100 * MILLISECOND)
#define BULK_PATIENCE (30 * SECOND)
#define ACCEPT_RETRY SECOND

/* The phases of a client's channel. */
enum {
	IDLE = 1,
	UPLOADING = 2,
	RUNNING = 4, /* its call belongs to whoever runs it */
	REPLYING = 8
};

struct client {
	TAILQ_ENTRY(client) entry;
	struct desk_socket *socket;
	struct chan chan;
	struct event timer;
	struct call *call;
	size_t upload_left, downloaded;
	uid_t uid;
};

static void
drop_call(struct call *call)
{
	struct desk *d = call->role->desk;

	if (d->bulk == call)
		d->bulk = NULL;
	if (d->ops->destroy != NULL)
		d->ops->destroy(call);
	else {
		call_clear(call);
		freezero(call, sizeof(*call));
	}
}

static void
client_free(void *arg, const char *why)
{
	struct client *c = arg;

	if (c->call != NULL && c->chan.phase == RUNNING)
		c->call->client = NULL;
	else if (c->call != NULL)
		drop_call(c->call);
	chan_close(&c->chan);
	evtimer_del(&c->timer);
	TAILQ_REMOVE(&c->socket->clients, c, entry);
	if (--c->socket->count >= CLIENTS_SURE)
		++*c->socket->desk->room;
	free(c);
}

/* Notes that the client is moving, and in which phase it now is. */
static void
advance(struct client *c, unsigned int phase)
{
	c->chan.phase = phase;
	TAILQ_REMOVE(&c->socket->clients, c, entry);
	TAILQ_INSERT_TAIL(&c->socket->clients, c, entry);
	if (c->call != NULL && c->call == c->socket->desk->bulk)
		timer_start(&c->timer,
		    phase == RUNNING ? PROGRESS_INTERVAL : BULK_PATIENCE);
	else if (phase == RUNNING)
		timer_start(&c->timer, SECOND); /* a sign of life */
	else
		evtimer_del(&c->timer);
}

static void
on_timer(int fd, short what, void *arg)
{
	struct client *c = arg;
	struct buf b = { 0 };

	if (c->chan.phase != RUNNING) {
		client_free(c, "stalled");
		return;
	}
	if (chan_queued(&c->chan) == 0) {
		buf_u64(&b, c->call->steps_done);
		buf_u64(&b, c->call->steps);
		chan_send_buf(&c->chan, CTL_PROGRESS, -1, &b);
	}
	advance(c, RUNNING);
}

static call_function *
function_of(const struct call *call)
{
	const struct desk_ops *ops = call->role->desk->ops;
	enum ctl_verb verb = call->command.verb;
	call_function *own = ops->verbs[verb];

	if (verb == CTL_RELOAD)
		return command_reload;
	if (verb == CTL_LOG_VERBOSE || verb == CTL_LOG_BRIEF)
		return command_log;
	return own != NULL ? own : ops->others;
}

static void
run(struct client *c)
{
	struct call *call = c->call;
	int result;

	advance(c, RUNNING);
	if ((result = function_of(call)(call)) == -1)
		call->failed = true;
	if (result != CALL_LATER)
		call_finish(call);
}

/* Sends the next reply. False if there is none. */
static bool
send_next(struct client *c)
{
	struct call *call = c->call;
	struct reply *r = TAILQ_FIRST(&call->replies);
	size_t len =
	    MINIMUM(call->download.len - c->downloaded, CHAN_PAYLOAD_MAX);

	if (len > 0 && !call->failed) {
		chan_send(&c->chan, CTL_DATA, -1,
		    call->download.data + c->downloaded, len);
		c->downloaded += len;
		return true;
	}
	if (r == NULL)
		return false;
	/* Of a failed call, only the explanations are worth having. */
	if (!call->failed || r->type == CTL_FAULT)
		chan_send(&c->chan, r->type, -1, r->bytes, r->len);
	TAILQ_REMOVE(&call->replies, r, entry);
	free(r);
	return true;
}

static void
pump(void *arg)
{
	struct client *c = arg;
	struct call *call = c->call;
	struct buf b = { 0 };

	if (c->chan.phase != REPLYING)
		return;
	advance(c, REPLYING);
	do
		if (chan_full(&c->chan))
			return;
	while (send_next(c));
	if (call->more && !call->failed) {
		run(c);
		return;
	}
	buf_str(&b, call->failed ? call->err.text : "");
	chan_send_id(&c->chan, CTL_DONE, call->failed ? call->err.code : 0, &b);
	drop_call(call);
	c->call = NULL;
	advance(c, IDLE);
}

static void
deliver(struct call *call)
{
	if (call->client == NULL) {
		drop_call(call);
		return;
	}
	call->client->chan.phase = REPLYING;
	pump(call->client);
}

/* Even a refused command's data is read, so that the client hears why. */
static void
proceed(struct client *c)
{
	if (c->upload_left > 0)
		advance(c, UPLOADING);
	else if (c->call->failed)
		deliver(c->call);
	else
		run(c);
}

/* Decides whether a call may run. 0, or -1 with its error set. */
static int
permit(struct client *c)
{
	struct desk *d = c->socket->desk;
	struct call *call = c->call;
	const struct command *command = &call->command;
	int traits = verb_traits(command->verb);

	if (!c->socket->read_only && c->uid != 0 && c->uid != d->operator_uid) {
		fail_as(&call->err, DENIED, "permission denied to uid %u",
		    (unsigned int)c->uid);
		if (ration_take(&d->strangers))
			log_warning("control socket: %s", call->err.text);
		return -1;
	}
	if (c->socket->read_only && !(traits & VERB_HARMLESS))
		return fail_as(&call->err, DENIED,
		    "this socket is read-only: it answers status and metrics");
	if (d->health.fault[0] != '\0' && command->verb != CTL_RELOAD)
		return fail_as(&call->err, UNAVAILABLE,
		    "the daemon is not serving, and takes only \"reload\": %s",
		    d->health.fault);
	if (function_of(call) == NULL)
		return fail_as(&call->err, UNSUPPORTED,
		    "the daemon on this socket has no such command");
	if ((command->upload > 0 && !(traits & VERB_UPLOADS)) ||
	    (command->dry_run && !(traits & VERB_REHEARSES)))
		return fail_as(&call->err, UNSUPPORTED, "malformed command");
	if ((traits & VERB_BULK) && d->bulk != NULL)
		return fail_as(&call->err, BUSY,
		    "another import, backup or restore is running");
	if (command->upload > 0 &&
	    buf_reserve(&call->upload, command->upload) == -1)
		return fail(&call->err, "out of memory");
	if (command->verb == CTL_IMPORT)
		sandbox_lock(call->upload.data, command->upload);
	if (traits & VERB_BULK)
		d->bulk = call;
	return 0;
}

static struct call *
new_call(struct desk *d)
{
	struct call *call;

	if (d->ops->create != NULL)
		return d->ops->create(d->role);
	if ((call = calloc(1, sizeof(*call))) != NULL)
		call_init(call, d->role);
	return call;
}

static int
on_command(void *arg, struct message *m)
{
	struct client *c = arg;
	struct call *call = c->call = new_call(c->socket->desk);

	if (call == NULL)
		return -1;
	call->client = c;
	call->finished = deliver;
	call->uid = c->uid;
	call->failed = true;
	c->upload_left = c->downloaded = 0;
	if (command_decode(&m->body, &call->command, &call->err) == 0) {
		c->upload_left = call->command.upload;
		call->failed = permit(c) == -1;
	}
	proceed(c);
	return 0;
}

static int
on_data(void *arg, struct message *m)
{
	struct client *c = arg;

	if (m->body.left == 0 || m->body.left > c->upload_left)
		return -1;
	c->upload_left -= m->body.left;
	if (!c->call->failed)
		buf_put(&c->call->upload, m->body.p, m->body.left);
	proceed(c);
	return 0;
}

static const struct route routes[] = {
	{ CTL_COMMAND, IDLE, 1024, false, on_command },
	{ CTL_DATA, UPLOADING, CHAN_PAYLOAD_MAX, false, on_data },
};

static const struct chan_role client_role = { ROUTES(routes),
	.closed = client_free, .drained = pump, .throttle = true };

/* The client that has been silent longest makes way, unless it waits on us. */
static bool
make_room(struct desk_socket *s)
{
	struct client *c;

	TAILQ_FOREACH(c, &s->clients, entry) {
		if (c->chan.phase != RUNNING) {
			client_free(c, "displaced");
			return true;
		}
	}
	return false;
}

static bool
is_full(const struct desk_socket *s)
{
	return s->count == CLIENTS_MAX ||
	    (s->count >= CLIENTS_SURE && *s->desk->room <= 0);
}

void
desk_adopt(struct desk_socket *s, int fd, uid_t uid)
{
	struct client *c;

	if ((is_full(s) && !make_room(s)) ||
	    (c = calloc(1, sizeof(*c))) == NULL) {
		close(fd);
		return;
	}
	if (chan_open(&c->chan, fd, &client_role, c) == -1) {
		free(c);
		return;
	}
	c->socket = s;
	c->uid = uid;
	evtimer_set(&c->timer, on_timer, c);
	TAILQ_INSERT_TAIL(&s->clients, c, entry);
	if (s->count++ >= CLIENTS_SURE)
		--*s->desk->room;
}

static void
on_listener(int listener, short what, void *arg)
{
	struct desk_socket *s = arg;
	int fd = -1;
	uid_t uid;
	gid_t gid;

	/* When it is busy to the brim, newcomers wait in the kernel's queue. */
	if (what & EV_TIMEOUT)
		watch_set(&s->watch, s->fd, EV_READ, on_listener, s);
	else if (!s->read_only && s->desk->ops->busy != NULL &&
	    s->desk->ops->busy(s->desk->role)) {
		watch_stop(&s->watch);
		timer_start(&s->retry, 10 * MILLISECOND);
	} else if ((fd = accept4(s->fd, NULL, NULL,
			SOCK_NONBLOCK | SOCK_CLOEXEC)) == -1 &&
	    errno != EAGAIN && errno != ECONNABORTED && !make_room(s)) {
		watch_stop(&s->watch);
		timer_start(&s->retry, ACCEPT_RETRY);
	}
	if (fd != -1 && getpeereid(fd, &uid, &gid) == -1)
		close(fd);
	else if (fd != -1)
		desk_adopt(s, fd, uid);
}

int
desk_serve(struct desk *d, int fd, bool read_only)
{
	struct desk_socket *s = &d->sockets[read_only];

	if (s->fd != -1)
		return -1;
	s->fd = fd;
	watch_set(&s->watch, fd, EV_READ, on_listener, s);
	return 0;
}

void
desk_init(struct desk *d, const struct desk_ops *ops, struct role *role)
{
	role->desk = d;
	d->ops = ops;
	d->role = role;
	d->own_room = capacity_here();
	d->room =
	    role->door != NULL ? &role->door->acceptor.room : &d->own_room;
	d->started = time(NULL);
	d->born = clock_now();
	ration_init(&d->strangers, "refused commands");
	for (size_t i = 0; i < nitems(d->sockets); i++) {
		struct desk_socket *s = &d->sockets[i];

		s->desk = d;
		s->fd = -1;
		s->read_only = i;
		TAILQ_INIT(&s->clients);
		evtimer_set(&s->retry, on_listener, s);
	}
}
