/* Serves avectl's connections. A stalled one holds up nobody else. */
#include <sys/socket.h>

#include <errno.h>
#include <time.h>

#include "common/daemon/ctl_server.h"
#include "common/daemon/conn_table.h"

#define CLIENTS_MAX 64
/* This many clients of each socket use spare descriptors, so always fit. */
#define CLIENTS_RESERVED(socket) ((socket)->scoped ? 0U : 4U)
#define SCOPED_UPLOAD_MAX (16U << 20)
#define PROGRESS_INTERVAL (100 * MILLISECOND)
#define BULK_TIMEOUT (30 * SECOND)
#define ACCEPT_RETRY SECOND

/* The phases of a client's channel. */
enum {
	IDLE = 1,
	UPLOADING = 2,
	RUNNING = 4, /* the request belongs to its handler */
	REPLYING = 8
};

struct client {
	TAILQ_ENTRY(client) entry;
	struct ctl_server_socket *socket;
	struct chan chan;
	struct event timer;
	struct ctl_request *ctl;
	size_t upload_left, downloaded;
	uid_t uid;
};

static void
drop_request(struct ctl_request *ctl)
{
	struct ctl_server *d = ctl->role->ctl_server;

	if (d->bulk == ctl)
		d->bulk = NULL;
	if (d->ops->destroy != NULL)
		d->ops->destroy(ctl);
	else {
		ctl_request_clear(ctl);
		freezero(ctl, sizeof(*ctl));
	}
}

static void
client_free(void *arg, const char *why)
{
	struct client *c = arg;

	if (c->ctl != NULL && c->chan.phase == RUNNING)
		c->ctl->client = NULL;
	else if (c->ctl != NULL)
		drop_request(c->ctl);
	chan_close(&c->chan);
	evtimer_del(&c->timer);
	TAILQ_REMOVE(&c->socket->clients, c, entry);
	if (--c->socket->count >= CLIENTS_RESERVED(c->socket))
		++*c->socket->ctl_server->room;
	free(c);
}

/* Sets the client's phase, marks it as the latest active, and times it. */
static void
advance(struct client *c, unsigned int phase)
{
	c->chan.phase = phase;
	TAILQ_REMOVE(&c->socket->clients, c, entry);
	TAILQ_INSERT_TAIL(&c->socket->clients, c, entry);
	if (c->ctl != NULL && c->ctl == c->socket->ctl_server->bulk)
		timer_start(&c->timer,
		    phase == RUNNING ? PROGRESS_INTERVAL : BULK_TIMEOUT);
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
		buf_u64(&b, c->ctl->steps_done);
		buf_u64(&b, c->ctl->steps);
		chan_send_buf(&c->chan, CTL_PROGRESS, -1, &b);
	}
	advance(c, RUNNING);
}

static ctl_handler *
handler_of(const struct ctl_request *ctl)
{
	const struct ctl_server_ops *ops = ctl->role->ctl_server->ops;
	enum ctl_verb verb = ctl->command.verb;
	ctl_handler *own = ops->verbs[verb];

	if (verb == CTL_RELOAD)
		return command_reload;
	if (verb == CTL_LOG_VERBOSE || verb == CTL_LOG_BRIEF)
		return command_log;
	return own != NULL ? own : ops->others;
}

static void
run(struct client *c)
{
	struct ctl_request *ctl = c->ctl;
	int result;

	advance(c, RUNNING);
	if ((result = handler_of(ctl)(ctl)) == -1)
		ctl->failed = true;
	if (result != CTL_LATER)
		ctl_finish(ctl);
}

/* Sends the next reply. False if there is none. */
static bool
send_next(struct client *c)
{
	struct ctl_request *ctl = c->ctl;
	struct reply *r = TAILQ_FIRST(&ctl->replies);
	size_t len =
	    MINIMUM(ctl->download.len - c->downloaded, CHAN_PAYLOAD_MAX);

	if (len > 0 && !ctl->failed) {
		chan_send(&c->chan, CTL_DATA, -1,
		    ctl->download.data + c->downloaded, len);
		c->downloaded += len;
		return true;
	}
	if (r == NULL)
		return false;
	/* Of a failed request, only the causes are sent. */
	if (!ctl->failed || r->type == CTL_FAULT)
		chan_send(&c->chan, r->type, -1, r->bytes, r->len);
	TAILQ_REMOVE(&ctl->replies, r, entry);
	free(r);
	return true;
}

static void
send_replies(void *arg)
{
	struct client *c = arg;
	struct ctl_request *ctl = c->ctl;
	struct buf b = { 0 };

	if (c->chan.phase != REPLYING)
		return;
	advance(c, REPLYING);
	do
		if (chan_full(&c->chan))
			return;
	while (send_next(c));
	if (ctl->more && !ctl->failed) {
		run(c);
		return;
	}
	buf_str(&b, ctl->failed ? ctl->err.text : "");
	chan_send_id(&c->chan, CTL_DONE, ctl->failed ? ctl->err.code : 0, &b);
	drop_request(ctl);
	c->ctl = NULL;
	advance(c, IDLE);
}

static void
deliver(struct ctl_request *ctl)
{
	if (ctl->client == NULL) {
		drop_request(ctl);
		return;
	}
	ctl->client->chan.phase = REPLYING;
	send_replies(ctl->client);
}

/* Even a refused command's data is read, so that the client hears why. */
static void
proceed(struct client *c)
{
	if (c->upload_left > 0)
		advance(c, UPLOADING);
	else if (c->ctl->failed)
		deliver(c->ctl);
	else
		run(c);
}

/* Decides whether a request may run. 0, or -1 with its error set. */
static int
permit(struct client *c)
{
	struct ctl_server *d = c->socket->ctl_server;
	struct ctl_request *ctl = c->ctl;
	const struct command *command = &ctl->command;
	int traits = verb_traits(command->verb);

	/* The others are guarded by their files' modes alone. */
	if (c->socket == &d->sockets[SOCKET_FULL] && c->uid != 0 &&
	    c->uid != d->operator_uid) {
		fail_as(&ctl->err, DENIED, "permission denied to uid %u",
		    (unsigned int)c->uid);
		if (ratelimit_take(&d->denial_log))
			log_warning("control socket: %s", ctl->err.text);
		return -1;
	}
	if (c->socket->read_only && !(traits & VERB_PUBLIC))
		return fail_as(&ctl->err, DENIED,
		    "this socket is read-only: it answers status and metrics");
	if (ctl->scope != NULL && !(traits & VERB_SCOPED))
		return fail_as(&ctl->err, DENIED,
		    "this socket manages only the entities that match %s",
		    ctl->scope);
	if (ctl->scope != NULL && command->upload > SCOPED_UPLOAD_MAX)
		return fail_as(&ctl->err, LIMIT,
		    "an import on this socket may have %u MiB of keys",
		    SCOPED_UPLOAD_MAX >> 20);
	if (d->health.fault[0] != '\0' && command->verb != CTL_RELOAD)
		return fail_as(&ctl->err, UNAVAILABLE,
		    "the daemon is not serving, and takes only \"reload\": %s",
		    d->health.fault);
	if (handler_of(ctl) == NULL)
		return fail_as(&ctl->err, UNSUPPORTED,
		    "the daemon on this socket has no such command");
	if ((command->upload > 0 && !(traits & VERB_UPLOADS)) ||
	    (command->dry_run && !(traits & VERB_REHEARSES)))
		return fail_as(&ctl->err, UNSUPPORTED, "malformed command");
	/* A slow client of a socket with "only" must not keep the operator out.
	 */
	if ((traits & VERB_BULK) && ctl->scope == NULL && d->bulk != NULL &&
	    d->bulk->scope != NULL && d->bulk->client != NULL &&
	    d->bulk->client->chan.phase != RUNNING)
		client_free(d->bulk->client, "displaced");
	if ((traits & VERB_BULK) && d->bulk != NULL)
		return fail_as(&ctl->err, BUSY,
		    "another import, backup or restore is running");
	if (command->upload > 0 &&
	    buf_reserve(&ctl->upload, command->upload) == -1)
		return fail(&ctl->err, "out of memory");
	if (command->verb == CTL_IMPORT)
		sandbox_lock(ctl->upload.data, command->upload);
	if (traits & VERB_BULK)
		d->bulk = ctl;
	return 0;
}

static struct ctl_request *
new_request(struct ctl_server *d)
{
	struct ctl_request *ctl;

	if (d->ops->create != NULL)
		return d->ops->create(d->role);
	if ((ctl = calloc(1, sizeof(*ctl))) != NULL)
		ctl_request_init(ctl, d->role);
	return ctl;
}

static int
on_command(void *arg, struct message *m)
{
	struct client *c = arg;
	struct ctl_request *ctl = c->ctl = new_request(c->socket->ctl_server);

	if (ctl == NULL)
		return -1;
	ctl->client = c;
	ctl->finished = deliver;
	ctl->uid = c->uid;
	if (c->socket->scoped) {
		ctl->scope = c->socket->scope;
		ctl->socket = c->socket->path;
	}
	ctl->failed = true;
	c->upload_left = c->downloaded = 0;
	if (command_decode(&m->body, &ctl->command, &ctl->err) == 0) {
		c->upload_left = ctl->command.upload;
		ctl->failed = permit(c) == -1;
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
	if (!c->ctl->failed)
		buf_put(&c->ctl->upload, m->body.p, m->body.left);
	proceed(c);
	return 0;
}

static const struct route routes[] = {
	{ CTL_COMMAND, IDLE, 1024, false, on_command },
	{ CTL_DATA, UPLOADING, CHAN_PAYLOAD_MAX, false, on_data },
};

static const struct chan_role client_role = { ROUTES(routes),
	.closed = client_free, .drained = send_replies, .throttle = true };

/* Closes the longest idle client whose request is not running. */
static bool
make_room(struct ctl_server_socket *s)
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
is_full(const struct ctl_server_socket *s)
{
	return s->count == CLIENTS_MAX ||
	    (s->count >= CLIENTS_RESERVED(s) && *s->ctl_server->room <= 0);
}

void
ctl_server_adopt(struct ctl_server_socket *s, int fd, uid_t uid)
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
	if (s->count++ >= CLIENTS_RESERVED(s))
		--*s->ctl_server->room;
}

static void
on_listener(int listener, short what, void *arg)
{
	struct ctl_server_socket *s = arg;
	int fd = -1;
	uid_t uid;
	gid_t gid;

	/* While the role is busy, new clients wait in the listen backlog. */
	if (what & EV_TIMEOUT)
		watch_set(&s->watch, s->fd, EV_READ, on_listener, s);
	else if (!s->read_only && s->ctl_server->ops->busy != NULL &&
	    s->ctl_server->ops->busy(s->ctl_server->role)) {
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
		ctl_server_adopt(s, fd, uid);
}

int
ctl_server_serve(struct ctl_server *d, int fd, struct cursor *about)
{
	size_t number = get_u8(about);
	struct ctl_server_socket *s = &d->sockets[number % SOCKETS_MAX];

	if (number >= SOCKETS_MAX || s->fd != -1)
		return -1;
	d->operator_uid = get_u32(about);
	strlcpy(s->scope, get_str(about, NQN_MAX), sizeof(s->scope));
	strlcpy(s->path, get_str(about, sizeof(s->path) - 1), sizeof(s->path));
	if (!cursor_done(about))
		return -1;
	s->fd = fd;
	watch_set(&s->watch, fd, EV_READ, on_listener, s);
	return 0;
}

void
ctl_server_init(struct ctl_server *d, const struct ctl_server_ops *ops,
    struct role *role)
{
	role->ctl_server = d;
	d->ops = ops;
	d->role = role;
	d->own_room = capacity_here();
	d->room =
	    role->conns != NULL ? &role->conns->acceptor.room : &d->own_room;
	d->started = time(NULL);
	d->started_monotonic = clock_now();
	ratelimit_init(&d->denial_log, "refused commands");
	for (size_t i = 0; i < nitems(d->sockets); i++) {
		struct ctl_server_socket *s = &d->sockets[i];

		s->ctl_server = d;
		s->fd = -1;
		s->read_only = i == SOCKET_READ_ONLY;
		s->scoped = i >= SOCKET_SCOPED;
		TAILQ_INIT(&s->clients);
		evtimer_set(&s->retry, on_listener, s);
	}
}
