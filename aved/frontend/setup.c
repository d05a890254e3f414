/* What a front end takes from the parent. */
#include "aved/frontend/frontend.h"
#include "common/daemon/role.h"
#include "common/util/file.h"
#include "common/util/log.h"
#include "common/util/text.h"

#define TLS_FILE_MAX (1 << 20)

enum {
	UNLINKED = 1,
	IDLE = 2,
	STAGING = 4,
	CHECKED = 8
};

static void
drop_files(struct frontend *fe)
{
	while (fe->staged.nfiles > 0)
		buf_free(&fe->staged.files[--fe->staged.nfiles]);
}

static int
on_discard(void *arg, struct message *m)
{
	struct frontend *fe = arg;

	drop_files(fe);
	acceptor_discard(&fe->door.acceptor);
	transport_release(fe->staged.server);
	fe->staged.server = NULL;
	fe->staged.objection.text[0] = '\0';
	fe->parent.phase = IDLE;
	return 0;
}

static int
on_link(void *arg, struct message *m)
{
	struct frontend *fe = arg;
	int fd = m->fd;

	m->fd = -1;
	fe->parent.phase = IDLE;
	return events_link(fe, fd);
}

static int
on_settings(void *arg, struct message *m)
{
	struct frontend *fe = arg;

	fe->parent.phase = STAGING;
	return settings_decode(&m->body, &fe->staged.settings);
}

static int
on_listener(void *arg, struct message *m)
{
	return acceptor_stage(&((struct frontend *)arg)->door.acceptor, &m->fd);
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
		fail(&fe->staged.objection, "certificate, key or ca: %s",
		    err.text);
	return 0;
}

static int
on_check(void *arg, struct message *m)
{
	struct frontend *fe = arg;
	struct error *objection = &fe->staged.objection;
	struct buf answer = { 0 };

	if (objection->text[0] == '\0' && fe->door.acceptor.nstaged > 0)
		fe->staged.server = transport_configure(&fe->staged.settings,
		    fe->staged.files, objection);
	drop_files(fe);
	buf_str(&answer, objection->text);
	chan_send_buf(&fe->parent, MSG_CHECKED, -1, &answer);
	fe->parent.phase = CHECKED;
	return 0;
}

static int
on_apply(void *arg, struct message *m)
{
	struct frontend *fe = arg;
	struct visitor *v;

	if (fe->staged.objection.text[0] != '\0') {
		if (!fe->staged.settings.running)
			fatal("%s", fe->staged.objection.text);
		log_error("%s; not serving until a reload",
		    fe->staged.objection.text);
		on_discard(fe, m);
	}
	fe->settings = fe->staged.settings;
	/* With no listeners there is no new server, but there may be guests. */
	if (fe->staged.server != NULL) {
		transport_release(fe->server);
		fe->server = fe->staged.server;
		fe->staged.server = NULL;
	}
	acceptor_apply(&fe->door.acceptor);
	for (size_t at = 0; (v = door_each(&fe->door, &at)) != NULL;)
		visitor_retime(v);
	chan_send(&fe->parent, MSG_APPLIED, -1, NULL, 0);
	fe->parent.phase = IDLE;
	return 0;
}

static const struct route routes[] = {
	{ MSG_LINK, UNLINKED, 0, true, on_link },
	{ MSG_SETTINGS, IDLE, sizeof(struct settings), false, on_settings },
	{ MSG_FILE, STAGING, 0, true, on_file },
	{ MSG_LISTENER, STAGING, 0, true, on_listener },
	{ MSG_CHECK, STAGING, 0, false, on_check },
	{ MSG_APPLY, CHECKED, 0, false, on_apply },
	{ MSG_DISCARD, IDLE | STAGING | CHECKED, 0, false, on_discard },
};

const struct chan_role frontend_parent_role = { routes, nitems(routes),
	role_closed, NULL, true, false };
