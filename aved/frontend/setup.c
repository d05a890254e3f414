/* A front end's messages from the parent: settings, files and the link. */
#include "aved/frontend/frontend.h"
#include "common/util/file.h"
#include "common/util/log.h"
#include "common/util/text.h"

#define TLS_FILE_MAX (1 << 20)

static void
drop_files(struct frontend *fe)
{
	while (fe->staged.nfiles > 0)
		buf_free(&fe->staged.files[--fe->staged.nfiles]);
}

/* A second link means a second verifier, which knows none of our sessions. */
static int
on_link(void *arg, struct message *m)
{
	struct frontend *fe = arg;
	int fd = m->fd;

	if (fe->verifier.role != NULL) {
		chan_break(&fe->verifier, ROLE_CANNOT_START);
		return 0;
	}
	m->fd = -1;
	return events_link(fe, fd);
}

static int
stage(void *arg, struct cursor *body)
{
	return settings_decode(body,
	    &((struct frontend *)arg)->staged.settings);
}

static int
on_file(void *arg, struct message *m)
{
	struct frontend *fe = arg;
	struct error err;
	struct buf *file;

	if (fe->staged.nfiles == TRANSPORT_FILES)
		return -1;
	file = &fe->staged.files[fe->staged.nfiles++];
	if (file_read(m->fd, TLS_FILE_MAX, file, &err) == -1 ||
	    text_decode(file, &err) == -1)
		fail(&fe->role.objection, "certificate, key or ca: %s",
		    err.text);
	return 0;
}

static void
check(void *arg, struct error *objection)
{
	struct frontend *fe = arg;

	if (fe->conns.acceptor.nstaged > 0)
		fe->staged.server = transport_configure(&fe->staged.settings,
		    fe->staged.files, objection);
	drop_files(fe);
}

static int
apply(void *arg, struct cursor *body)
{
	struct frontend *fe = arg;
	struct base_conn *v;

	fe->settings = fe->staged.settings;
	/* With no listeners, keep the old server for accepted connections. */
	if (fe->staged.server != NULL) {
		transport_release(fe->server);
		fe->server = fe->staged.server;
		fe->staged.server = NULL;
	}
	for (size_t at = 0; (v = conn_table_each(&fe->conns, &at)) != NULL;)
		base_conn_retime(v);
	return 0;
}

static void
discard(void *arg)
{
	struct frontend *fe = arg;

	drop_files(fe);
	transport_release(fe->staged.server);
	fe->staged.server = NULL;
}

static const struct route routes[] = {
	{ MSG_LINK, ANY_PHASE, 0, true, on_link },
	{ MSG_FILE, ROLE_STAGING, 0, true, on_file },
};

const struct chan_role frontend_parent_role = { ROUTES(routes),
	.base = &role_staging, .closed = role_closed, .fdpass = true };

void
frontend_init(struct frontend *fe)
{
	static const struct role_ops ops = { stage, check, apply, discard };

	fe->role.ops = &ops;
	fe->role.conns = &fe->conns;
	events_init(fe);
}
