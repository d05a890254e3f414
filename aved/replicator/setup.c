/* The replicator's start-up, its one-second tick, and the parent's messages. */
#include "aved/replicator/replicator.h"
#include "common/util/file.h"
#include "common/util/text.h"

#define FILE_MAX (1 << 20)
#define PASSWORD_MAX 1024

static const char *const file_names[ETCD_FILES] = { "cluster tls ca",
	"cluster tls certificate", "cluster tls key",
	"cluster login password" };

static void
on_tick(int fd, short what, void *arg)
{
	struct replicator *r = arg;

	timer_start(&r->tick, SECOND);
	presence_renew(r);
	observer_poll(r);
	members_probe(r);
	blobs_prune(&r->blobs, clock_now());
}

/* A second link means a second verifier, which has been told nothing. */
static int
on_link(void *arg, struct message *m)
{
	struct replicator *r = arg;

	if (r->link != -1)
		replicator_shutdown(r, NULL);
	else {
		r->link = m->fd;
		m->fd = -1;
	}
	return 0;
}

static int
stage(void *arg, struct cursor *body)
{
	struct etcd_settings *s = &((struct replicator *)arg)->staged.settings;

	get_copy(body, s, sizeof(*s));
	s->node[sizeof(s->node) - 1] = s->user[sizeof(s->user) - 1] = '\0';
	s->prefix[sizeof(s->prefix) - 1] = '\0';
	if (s->members.count == 0 || s->members.count > ETCD_MEMBERS_MAX)
		return -1;
	return cursor_done(body) && node_name_valid(s->node) ? 0 : -1;
}

static int
check_file(enum etcd_file which, struct buf *file, struct error *err)
{
	char *text = (char *)file->data;

	if (which == ETCD_PASSWORD) {
		while (file->len > 0 && text[file->len - 1] == '\n')
			text[--file->len] = '\0';
		if (file->len == 0 || file->len > PASSWORD_MAX ||
		    strchr(text, '\n') != NULL)
			return fail(err, "it must hold one line, the password");
	} else if (which != ETCD_KEY) {
		if (strstr(text, "CERTIFICATE-----") == NULL)
			return fail(err,
			    "it holds no certificate in PEM format");
	} else if (strstr(text, "PRIVATE KEY-----") == NULL)
		return fail(err, "it holds no key in PEM format");
	else if (strstr(text, "ENCRYPTED") != NULL)
		return fail(err, "it must have no passphrase");
	return 0;
}

static int
on_file(void *arg, struct message *m)
{
	struct replicator *r = arg;
	enum etcd_file which = get_u8(&m->body);
	struct error err;
	struct buf *file;

	if (!cursor_done(&m->body) || which >= ETCD_FILES)
		return -1;
	file = &r->staged.files[which];
	buf_free(file);
	if (file_read(m->fd, FILE_MAX, file, &err) == -1 ||
	    text_decode(file, &err) == -1 ||
	    check_file(which, file, &err) == -1)
		fail(&r->role.objection, "%s: %s", file_names[which], err.text);
	return 0;
}

static int
on_dialed(void *arg, struct message *m)
{
	return http_dialed(&((struct replicator *)arg)->http, m);
}

/* Opens the verifier's channel only now, when requests can be served. */
static int
start(struct replicator *r)
{
	r->settings = r->staged.settings;
	if (r->link == -1 ||
	    chan_open(&r->verifier, r->link, &replicator_verifier_role, r) ==
		-1)
		return -1;
	members_init(r);
	r->started = true;
	timer_soon(&r->tick);
	return 0;
}

/* A reload can change only the contents of the TLS and password files. */
static int
apply(void *arg, struct cursor *body)
{
	struct replicator *r = arg;

	for (size_t i = 0; i < ETCD_FILES; i++) {
		buf_free(&r->files[i]);
		r->files[i] = r->staged.files[i];
		r->staged.files[i] = (struct buf){ 0 };
	}
	if (r->staged.settings.user[0] != '\0' &&
	    r->files[ETCD_PASSWORD].len == 0)
		return -1;
	return r->started ? 0 : start(r);
}

static void
discard(void *arg)
{
	struct replicator *r = arg;

	for (size_t i = 0; i < ETCD_FILES; i++)
		buf_free(&r->staged.files[i]);
}

static const struct route routes[] = {
	{ MSG_LINK, ANY_PHASE, 0, true, on_link },
	{ MSG_FILE, ROLE_STAGING, 1, true, on_file },
	{ MSG_DIALED, ANY_PHASE, 12, true, on_dialed },
	{ MSG_UNDIALED, ANY_PHASE, 12, false, on_dialed },
};

const struct chan_role replicator_parent_role = { ROUTES(routes),
	.base = &role_staging, .closed = replicator_shutdown, .fdpass = true };

void
replicator_init(struct replicator *r)
{
	static const struct role_ops ops = { stage, NULL, apply, discard };
	struct answer first;

	r->role.ops = &ops;
	r->link = -1;
	TAILQ_INIT(&r->blobs);
	evtimer_set(&r->tick, on_tick, r);
	http_init(&r->http, &r->role, r->files);
	observer_init(r);
	presence_init(r);
	sweeper_init(r);
	for (size_t i = 0; i < nitems(r->tasks); i++)
		task_init(&r->tasks[i], r);
	/* json-c seeds its hashes at first use, perhaps from a device. */
	answer_parse(&first, "", 200, "{\"a\":0}", 7);
	answer_free(&first);
}
