/* The connections of avectl. A stalled one holds up nobody else. */
#include <sys/socket.h>

#include <errno.h>

#include "aved/verifier/verifier.h"

#define CLIENTS_MAX 64
#define PROGRESS_INTERVAL (100 * MILLISECOND)
#define BULK_PATIENCE (30 * SECOND)
#define ACCEPT_RETRY SECOND

/* The phases of a client's channel. */
enum {
	IDLE = 1,
	UPLOADING = 2,
	RUNNING = 4, /* its job belongs to whoever runs it */
	REPLYING = 8
};

struct client {
	TAILQ_ENTRY(client) entry;
	struct control_socket *socket;
	struct chan chan;
	struct event timer;
	struct job *job;
	size_t upload_left, downloaded;
	uid_t uid;
};

static void
drop_job(struct job *j)
{
	if (j->verifier->control.bulk == j)
		j->verifier->control.bulk = NULL;
	job_free(j);
}

static void
client_free(void *arg, const char *why)
{
	struct client *c = arg;

	if (c->job != NULL && c->chan.phase == RUNNING)
		c->job->client = NULL;
	else if (c->job != NULL)
		drop_job(c->job);
	chan_close(&c->chan);
	evtimer_del(&c->timer);
	TAILQ_REMOVE(&c->socket->clients, c, entry);
	c->socket->count--;
	free(c);
}

/* Notes that the client is moving, and in which phase it now is. */
static void
advance(struct client *c, unsigned int phase)
{
	c->chan.phase = phase;
	TAILQ_REMOVE(&c->socket->clients, c, entry);
	TAILQ_INSERT_TAIL(&c->socket->clients, c, entry);
	if (c->job != NULL && c->job == c->socket->verifier->control.bulk)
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
		buf_u64(&b, c->job->steps_done);
		buf_u64(&b, c->job->steps);
		chan_send_buf(&c->chan, CTL_PROGRESS, -1, &b);
	}
	advance(c, RUNNING);
}

static void
run(struct client *c)
{
	advance(c, RUNNING);
	verb_run(c->job);
}

/* Sends the next reply. False if there is none. */
static bool
send_next(struct client *c)
{
	struct job *j = c->job;
	struct reply *r = TAILQ_FIRST(&j->replies);
	size_t len = MINIMUM(j->download.len - c->downloaded, CHAN_PAYLOAD_MAX);

	if (len > 0 && !j->failed) {
		chan_send(&c->chan, CTL_DATA, -1,
		    j->download.data + c->downloaded, len);
		c->downloaded += len;
		return true;
	}
	if (r == NULL)
		return false;
	/* Of a failed job, only the explanations are worth having. */
	if (!j->failed || r->type == CTL_FAULT)
		chan_send(&c->chan, r->type, -1, r->bytes, r->len);
	TAILQ_REMOVE(&j->replies, r, entry);
	free(r);
	return true;
}

static void
pump(void *arg)
{
	struct client *c = arg;
	struct job *j = c->job;
	struct buf b = { 0 };

	if (c->chan.phase != REPLYING)
		return;
	advance(c, REPLYING);
	do
		if (chan_full(&c->chan))
			return;
	while (send_next(c));
	if (j->more && !j->failed) {
		run(c);
		return;
	}
	buf_str(&b, j->failed ? j->err.text : "");
	chan_send_buf(&c->chan, CTL_DONE, -1, &b);
	drop_job(j);
	c->job = NULL;
	advance(c, IDLE);
}

void
control_deliver(struct job *j)
{
	if (j->client == NULL) {
		drop_job(j);
		return;
	}
	j->client->chan.phase = REPLYING;
	pump(j->client);
}

/* Even a refused command's data is read, so that the client hears why. */
static void
proceed(struct client *c)
{
	if (c->upload_left > 0)
		advance(c, UPLOADING);
	else if (c->job->failed)
		control_deliver(c->job);
	else
		run(c);
}

static int
on_command(void *arg, struct message *m)
{
	struct client *c = arg;
	struct verifier *v = c->socket->verifier;
	bool read_only = c->socket->read_only;
	struct job *j = c->job = job_new(v, NULL, NULL);

	if (j == NULL)
		return -1;
	j->client = c;
	j->uid = c->uid;
	j->failed = true;
	c->upload_left = c->downloaded = 0;
	if (command_decode(&m->body, &j->command, &j->err) == 0) {
		c->upload_left = j->command.upload;
		if (!read_only && c->uid != 0 &&
		    c->uid != v->settings.operator_uid) {
			fail(&j->err, "permission denied to uid %u",
			    (unsigned int)c->uid);
			if (ration_take(&v->noise))
				log_warning("control socket: %s", j->err.text);
		} else
			j->failed = verb_prepare(j, read_only) == -1;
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
	if (!c->job->failed)
		buf_put(&c->job->upload, m->body.p, m->body.left);
	proceed(c);
	return 0;
}

static const struct route routes[] = {
	{ CTL_COMMAND, IDLE, 1024, false, on_command },
	{ CTL_DATA, UPLOADING, CHAN_PAYLOAD_MAX, false, on_data },
};

static const struct chan_role role = { routes, nitems(routes), client_free,
	pump, false, true };

/* The client that has been silent longest makes way, unless it waits on us. */
static bool
make_room(struct control_socket *s)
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

void
control_adopt(struct control_socket *s, int fd, uid_t uid)
{
	struct client *c;

	if ((s->count == CLIENTS_MAX && !make_room(s)) ||
	    (c = calloc(1, sizeof(*c))) == NULL) {
		close(fd);
		return;
	}
	if (chan_open(&c->chan, fd, &role, c) == -1) {
		free(c);
		return;
	}
	c->socket = s;
	c->uid = uid;
	evtimer_set(&c->timer, on_timer, c);
	TAILQ_INSERT_TAIL(&s->clients, c, entry);
	s->count++;
}

static void
on_listener(int listener, short what, void *arg)
{
	struct control_socket *s = arg;
	int fd = -1;
	uid_t uid;
	gid_t gid;

	/* When it is busy to the brim, newcomers wait in the kernel's queue. */
	if (what & EV_TIMEOUT)
		watch_set(&s->watch, s->fd, EV_READ, on_listener, s);
	else if (s->verifier->worker.depth >= CLIENTS_MAX / 2 &&
	    !s->read_only) {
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
		control_adopt(s, fd, uid);
}

int
control_serve(struct verifier *v, int fd, bool read_only)
{
	struct control_socket *s = &v->control.sockets[read_only];

	if (s->fd != -1)
		return -1;
	s->fd = fd;
	watch_set(&s->watch, fd, EV_READ, on_listener, s);
	return 0;
}

void
control_init(struct verifier *v)
{
	for (size_t i = 0; i < nitems(v->control.sockets); i++) {
		struct control_socket *s = &v->control.sockets[i];

		s->verifier = v;
		s->fd = -1;
		s->read_only = i;
		TAILQ_INIT(&s->clients);
		evtimer_set(&s->retry, on_listener, s);
	}
}
