#include <errno.h>
#include <fcntl.h>

#include "avediscd/parent/parent.h"
#include "common/nvme/key.h"
#include "common/util/file.h"

enum {
	STARTING = 1,
	SERVING = 2,
	CHECKING = 4,
	APPLYING = 8
};

static struct disc_parent *
parent_of(const struct child *worker)
{
	return (struct disc_parent *)worker->daemon;
}

int
parent_send_keys(const struct disc_config *c, struct chan *to,
    struct error *err)
{
	int fd;

	for (enum login_name login = 0; login < LOGINS; login++) {
		for (enum key_kind kind = KEY_SECRET; kind <= KEY_PSK; kind++) {
			const struct key_files *f = &c->logins[login];
			const char *path = kind == KEY_PSK ? f->psk : f->secret;

			if (*path == '\0')
				continue;
			if ((fd = file_open(key_kind_name(kind), path, true,
				 err)) == -1)
				return -1;
			if (to != NULL)
				chan_send(to, DISC_KEY, fd,
				    (uint8_t[]){ login, kind }, 2);
			else
				close(fd);
		}
	}
	return 0;
}

static void
send_page(struct chan *to, enum page which, const struct buf *page)
{
	struct buf b = { 0 };
	size_t len;

	for (size_t at = 0; at < page->len; at += len) {
		len = MINIMUM(page->len - at, CHAN_PAYLOAD_MAX - 1);
		buf_u8(&b, which);
		buf_put(&b, page->data + at, len);
		chan_send_buf(to, DISC_PAGE, -1, &b);
	}
}

static void
abandon(struct disc_parent *p, const char *why)
{
	log_error("%s", why);
	if (p->staged == p->config)
		chan_break(&p->worker.chan, "cannot start");
	else {
		log_error("reload failed; the old configuration stays in "
			  "force");
		disc_config_free(p->staged);
		chan_send(&p->worker.chan, DISC_DISCARD, -1, NULL, 0);
	}
	p->staged = NULL;
	p->worker.chan.phase = SERVING;
}

static void
stage(struct disc_parent *p, struct disc_config *c)
{
	struct chan *to = &p->worker.chan;
	struct error err;
	int fd;

	p->staged = c;
	to->phase = CHECKING;
	c->settings.verbose = p->daemon.verbose;
	chan_send(to, DISC_SETTINGS, -1, &c->settings, sizeof(c->settings));
	for (enum page i = 0; i < PAGES; i++)
		send_page(to, i, &c->pages[i]);
	if (parent_send_keys(c, to, &err) == -1 ||
	    (c != p->config &&
		listeners_open(&c->listeners, &p->config->listeners, &err) ==
		    -1)) {
		abandon(p, err.text);
		return;
	}
	for (size_t i = 0; i < c->listeners.count; i++) {
		if ((fd = fcntl(c->listeners.list[i].fd, F_DUPFD_CLOEXEC, 0)) ==
		    -1) {
			abandon(p, "out of descriptors");
			return;
		}
		chan_send(to, DISC_LISTENER, fd, NULL, 0);
	}
	chan_send(to, DISC_CHECK, -1, NULL, 0);
}

static void
keep_fixed(char *newer, const char *old, size_t size, const char *name)
{
	if (strcmp(newer, old) != 0)
		log_warning("the change to \"%s\" needs a restart", name);
	memcpy(newer, old, size);
}

static void
on_reload(struct daemon *d)
{
	struct disc_parent *p = (struct disc_parent *)d;
	struct disc_config *c;
	struct buf errors = { 0 };

	if ((p->reload_wanted =
		    p->worker.pid == 0 || p->worker.chan.phase != SERVING))
		return;
	if ((c = disc_config_load(d->config, &errors)) == NULL) {
		conf_log_errors(&errors);
		log_error("reload failed; the old configuration stays in "
			  "force");
		buf_free(&errors);
		return;
	}
	keep_fixed(c->settings.nqn, p->config->settings.nqn, NQN_SIZE, "nqn");
	keep_fixed(c->user, p->config->user, sizeof(c->user), "user");
	keep_fixed(c->state, p->config->state, sizeof(c->state), "state");
	stage(p, c);
}

static int
on_ready(void *arg, struct message *m)
{
	struct child *worker = arg;

	strlcpy(worker->sandbox, get_str(&m->body, sizeof(worker->sandbox)),
	    sizeof(worker->sandbox));
	stage(parent_of(worker), parent_of(worker)->config);
	return cursor_done(&m->body) ? 0 : -1;
}

static int
on_checked(void *arg, struct message *m)
{
	struct disc_parent *p = parent_of(arg);
	struct disc_config *c = p->staged;
	struct buf b = { 0 };
	struct error err;

	strlcpy(err.text, get_str(&m->body, sizeof(err.text)),
	    sizeof(err.text));
	if (!cursor_done(&m->body))
		return -1;
	if (err.text[0] != '\0' ||
	    (c != p->config && state_number(c, p->config, &err) == -1)) {
		abandon(p, err.text);
		if (p->reload_wanted)
			on_reload(&p->daemon);
		return 0;
	}
	for (size_t i = 0; i < PAGES; i++)
		buf_u64(&b, c->generations[i]);
	chan_send_buf(&p->worker.chan, DISC_APPLY, -1, &b);
	p->worker.chan.phase = APPLYING;
	if (c != p->config) {
		listeners_announce(&c->listeners, &p->config->listeners);
		disc_config_free(p->config);
		p->config = c;
	} else
		p->staged = NULL;
	return 0;
}

static int
on_applied(void *arg, struct message *m)
{
	struct disc_parent *p = parent_of(arg);

	p->worker.chan.phase = SERVING;
	capacity_update(&p->daemon.capacity, &p->daemon.limits,
	    p->config->settings.max_connections, 1);
	if (p->staged != NULL)
		log_info("configuration reloaded");
	p->staged = NULL;
	if (!p->daemon.ready) {
		daemon_ready(&p->daemon);
		listeners_announce(&p->config->listeners, NULL);
		log_info("ready as %s; the worker runs as %s with %s",
		    p->config->settings.nqn, p->worker.account.name,
		    p->worker.sandbox);
	}
	if (p->reload_wanted)
		on_reload(&p->daemon);
	return 0;
}

/* The worker gets a connection to a configured AVE, and to nothing else. */
static int
on_dial(void *arg, struct message *m)
{
	struct disc_parent *p = parent_of(arg);
	struct buf b = { 0 };
	const struct address *ave;
	struct address to;
	uint32_t serial = get_u32(&m->body);
	int fd = -1, error = EACCES;

	get_copy(&m->body, &to, sizeof(to));
	if (!cursor_done(&m->body))
		return -1;
	if ((ave = disc_config_ave(p->config, &to)) != NULL &&
	    (fd = address_dial(ave)) == -1)
		error = errno;
	buf_u32(&b, serial);
	buf_u32(&b, fd == -1 ? error : 0);
	chan_send_buf(&p->worker.chan, fd == -1 ? DISC_UNDIALED : DISC_DIALED,
	    fd, &b);
	return 0;
}

static const struct route routes[] = {
	{ DISC_READY, STARTING, 128, false, on_ready },
	{ DISC_CHECKED, CHECKING, 2048, false, on_checked },
	{ DISC_APPLIED, APPLYING, 0, false, on_applied },
	{ DISC_DIAL, SERVING | CHECKING | APPLYING, 32, false, on_dial },
};

const struct chan_role disc_worker_role = { routes, nitems(routes),
	child_closed, NULL, true, true };

static void
revive(struct child *worker)
{
	child_spawn(worker, -1);
}

static void
on_death(struct child *worker)
{
	struct disc_parent *p = parent_of(worker);

	if (p->staged != NULL && p->staged != p->config) {
		log_error("reload failed; the old configuration stays in "
			  "force");
		disc_config_free(p->staged);
	}
	p->staged = NULL;
}

int
parent_start(struct disc_parent *p, struct error *err)
{
	p->worker = (struct child){ .program = "avediscd-worker",
		.name = "worker",
		.role = &disc_worker_role,
		.revive = revive,
		.died = on_death };
	if (account_find(&p->worker.account, p->config->user, err) == -1 ||
	    listeners_open(&p->config->listeners, NULL, err) == -1 ||
	    state_number(p->config, NULL, err) == -1)
		return -1;
	p->daemon.reload = on_reload;
	child_add(&p->daemon, &p->worker);
	revive(&p->worker);
	return 0;
}
