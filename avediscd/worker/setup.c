/* What the worker takes from the parent. */
#include "avediscd/worker/worker.h"
#include "common/daemon/role.h"
#include "common/util/file.h"

#define PAGE_MAX (4 << 20)

enum {
	IDLE = 1,
	STAGING = 2,
	CHECKED = 4
};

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

static int
on_discard(void *arg, struct message *m)
{
	struct disc_worker *w = arg;

	for (size_t i = 0; i < PAGES; i++)
		buf_free(&w->staged.pages[i]);
	for (size_t i = 0; i < LOGINS; i++)
		login_free(w->staged.logins[i]);
	memset(&w->staged, 0, sizeof(w->staged));
	explicit_bzero(w->staged_keys, sizeof(w->staged_keys));
	acceptor_discard(&w->door.acceptor);
	w->objection.text[0] = '\0';
	w->parent.phase = IDLE;
	return 0;
}

static int
on_settings(void *arg, struct message *m)
{
	struct disc_worker *w = arg;
	struct disc_settings *s = &w->staged.settings;

	get_copy(&m->body, s, sizeof(*s));
	s->nqn[NQN_MAX] = '\0';
	w->parent.phase = STAGING;
	return cursor_done(&m->body) ? 0 : -1;
}

static int
on_page(void *arg, struct message *m)
{
	struct buf *pages = ((struct disc_worker *)arg)->staged.pages;
	size_t which = get_u8(&m->body);

	if (which >= PAGES || pages[which].len > PAGE_MAX)
		return -1;
	buf_put(&pages[which], m->body.p, m->body.left);
	return pages[which].failed ? -1 : 0;
}

static int
on_key(void *arg, struct message *m)
{
	struct disc_worker *w = arg;
	size_t name = get_u8(&m->body), kind = get_u8(&m->body);
	struct buf text = { 0 };
	struct error err;

	if (name >= LOGINS || (kind != KEY_SECRET && kind != KEY_PSK))
		return -1;
	if (file_read(m->fd, KEY_FILE_MAX, &text, &err) == -1 ||
	    key_parse_file(&text, kind, &w->staged_keys[name][kind], &err) ==
		-1)
		fail(&w->objection, "the %s of %s: %s", key_kind_name(kind),
		    worker_nqn(&w->staged, name), err.text);
	buf_free(&text);
	return 0;
}

static int
on_listener(void *arg, struct message *m)
{
	return acceptor_stage(&((struct disc_worker *)arg)->door.acceptor,
	    &m->fd);
}

static int
on_check(void *arg, struct message *m)
{
	struct disc_worker *w = arg;
	struct buf answer = { 0 };

	for (enum login_name name = 0; name < LOGINS; name++) {
		const struct key *keys = w->staged_keys[name];

		if (w->objection.text[0] == '\0' &&
		    keys[KEY_SECRET].len + keys[KEY_PSK].len > 0)
			w->staged.logins[name] =
			    login_new(w, name, &w->objection);
	}
	explicit_bzero(w->staged_keys, sizeof(w->staged_keys));
	buf_str(&answer, w->objection.text);
	chan_send_buf(&w->parent, DISC_CHECKED, -1, &answer);
	w->parent.phase = CHECKED;
	return 0;
}

static void
update_controllers(struct disc_worker *w, const bool *changed)
{
	struct controller *c;

	for (size_t at = 0; (c = door_each(&w->door, &at)) != NULL;) {
		if (c->stage >= UNAUTHENTICATED && worker_authenticates(w) &&
		    (w->now.logins[c->name] == NULL ||
			(c->stage == ESTABLISHED && !c->authenticated)))
			controller_end(c, "authentication is now required");
		fabrics_resume(c);
		for (enum page i = 0; !c->ending && i < PAGES; i++)
			if (changed[i])
				admin_page_changed(c, i);
		controller_run(c);
	}
}

static int
on_apply(void *arg, struct message *m)
{
	struct disc_worker *w = arg;
	struct disc_setup old = w->now;
	bool changed[PAGES];

	for (size_t i = 0; i < PAGES; i++) {
		if (w->objection.text[0] != '\0' || w->staged.pages[i].len < 8)
			return -1;
		get_copy(&m->body, w->staged.pages[i].data, 8);
		changed[i] = old.pages[i].len > 0 &&
		    memcmp(old.pages[i].data, w->staged.pages[i].data, 8) != 0;
	}
	w->now = w->staged;
	w->staged = old;
	acceptor_apply(&w->door.acceptor);
	for (size_t i = 0; i < LOGINS; i++)
		if (w->now.logins[i] != NULL)
			login_start(w->now.logins[i]);
	/* What the old logins had yet to hear is asked again of the new. */
	on_discard(w, m);
	update_controllers(w, changed);
	chan_send(&w->parent, DISC_APPLIED, -1, NULL, 0);
	return cursor_done(&m->body) ? 0 : -1;
}

static const struct route routes[] = {
	{ DISC_SETTINGS, IDLE, sizeof(struct disc_settings), false,
	    on_settings },
	{ DISC_PAGE, STAGING, CHAN_PAYLOAD_MAX, false, on_page },
	{ DISC_KEY, STAGING, 2, true, on_key },
	{ DISC_LISTENER, STAGING, 0, true, on_listener },
	{ DISC_CHECK, STAGING, 0, false, on_check },
	{ DISC_APPLY, CHECKED, sizeof(uint64_t) * PAGES, false, on_apply },
	{ DISC_DISCARD, ANY_PHASE, 0, false, on_discard },
	{ DISC_DIALED, ANY_PHASE, 8, true, login_dialed },
	{ DISC_UNDIALED, ANY_PHASE, 8, false, login_dialed },
};

const struct chan_role worker_parent_role = { routes, nitems(routes),
	role_closed, NULL, true, false };
