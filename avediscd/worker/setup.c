/* The worker's start, and the messages from its parent. */
#include "avediscd/worker/worker.h"
#include "common/daemon/role.h"
#include "common/util/file.h"

#define PAGE_MAX (4 << 20)

static void
discard(void *arg)
{
	struct disc_worker *w = arg;

	for (size_t i = 0; i < PAGES; i++)
		buf_free(&w->staged.pages[i]);
	for (size_t i = 0; i < LOGINS; i++)
		login_free(w->staged.logins[i]);
	explicit_bzero(&w->staged, sizeof(w->staged));
	explicit_bzero(w->staged_keys, sizeof(w->staged_keys));
}

static int
stage(void *arg, struct cursor *body)
{
	struct disc_worker *w = arg;
	struct disc_settings *s = &w->staged.settings;

	get_copy(body, s, sizeof(*s));
	s->nqn[NQN_MAX] = '\0';
	return cursor_done(body) ? 0 : -1;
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
		fail(&w->role.objection, "the %s of %s: %s",
		    key_kind_name(kind), worker_nqn(&w->staged, name),
		    err.text);
	buf_free(&text);
	return 0;
}

static bool
shares_key(const struct disc_worker *w)
{
	for (enum key_kind kind = KEY_SECRET; kind <= KEY_PSK; kind++)
		if (w->staged_keys[LOGIN_OWN][kind].len > 0 &&
		    key_equal(&w->staged_keys[LOGIN_OWN][kind],
			&w->staged_keys[LOGIN_WELL_KNOWN][kind]))
			return true;
	return false;
}

static void
on_reach_changed(void *arg)
{
	struct disc_worker *w = arg;
	struct controller *c;

	for (size_t at = 0; (c = conn_table_each(&w->conns, &at)) != NULL;)
		fabrics_resume(c);
}

int
worker_stage_login(struct disc_worker *w, enum login_name name,
    struct error *err)
{
	const struct login_owner owner = { &w->role, ++w->serial,
		on_reach_changed, w, &w->outages, NULL, NULL };
	const struct key *keys = w->staged_keys[name];

	if (shares_key(w))
		return fail(err, "the well-known NQN needs keys of its own");
	/* A host that knew the key of this connection could pose as the AVE. */
	if (keys[KEY_PSK].len > 0)
		w->staged.secrets[name] = keys[KEY_SECRET];
	w->staged.logins[name] = login_new(&owner, worker_nqn(&w->staged, name),
	    &keys[keys[KEY_PSK].len > 0 ? KEY_PSK : KEY_SECRET],
	    &w->staged.pages[PAGE_AVES], err);
	return w->staged.logins[name] != NULL ? 0 : -1;
}

static int
on_dialed(void *arg, struct message *m)
{
	struct disc_worker *w = arg;
	uint64_t serial = get_u64(&m->body);

	for (size_t i = 0; i < LOGINS; i++)
		if (w->now.logins[i] != NULL &&
		    w->now.logins[i]->owner.serial == serial)
			login_dialed(w->now.logins[i], m);
	return m->body.failed ? -1 : 0;
}

static void
check(void *arg, struct error *objection)
{
	struct disc_worker *w = arg;

	for (enum login_name name = 0; name < LOGINS; name++) {
		const struct key *keys = w->staged_keys[name];

		if (objection->text[0] == '\0' &&
		    keys[KEY_SECRET].len + keys[KEY_PSK].len > 0)
			worker_stage_login(w, name, objection);
	}
	explicit_bzero(w->staged_keys, sizeof(w->staged_keys));
}

static void
update_controllers(struct disc_worker *w, const bool *changed)
{
	struct controller *c;

	for (size_t at = 0; (c = conn_table_each(&w->conns, &at)) != NULL;) {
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
apply(void *arg, struct cursor *body)
{
	struct disc_worker *w = arg;
	struct disc_setup old = w->now;
	bool changed[PAGES];

	for (size_t i = 0; i < PAGES; i++) {
		if (w->staged.pages[i].len < 8)
			return -1;
		get_copy(body, w->staged.pages[i].data, 8);
		changed[i] = old.pages[i].len > 0 &&
		    memcmp(old.pages[i].data, w->staged.pages[i].data, 8) != 0;
	}
	w->now = w->staged;
	w->staged = old;
	explicit_bzero(&old, sizeof(old));
	for (size_t i = 0; i < LOGINS; i++)
		if (w->now.logins[i] != NULL)
			login_start(w->now.logins[i]);
	/* Freeing the old logins moves their pending requests to the new. */
	discard(w);
	update_controllers(w, changed);
	return cursor_done(body) ? 0 : -1;
}

static const struct route routes[] = {
	{ DISC_PAGE, ROLE_STAGING, CHAN_PAYLOAD_MAX, false, on_page },
	{ MSG_FILE, ROLE_STAGING, 2, true, on_key },
	{ MSG_DIALED, ANY_PHASE, 12, true, on_dialed },
	{ MSG_UNDIALED, ANY_PHASE, 12, false, on_dialed },
};

const struct chan_role worker_parent_role = { ROUTES(routes),
	.base = &role_primary, .closed = role_closed, .fdpass = true };

void
worker_init(struct disc_worker *w)
{
	static const struct role_ops ops = { stage, check, apply, discard };

	w->role.ops = &ops;
	w->role.conns = &w->conns;
	ctl_server_init(&w->ctl_server, &worker_ctl_server, &w->role);
	controllers_init(w);
}
