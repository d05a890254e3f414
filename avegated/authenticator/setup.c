/* The authenticator's start, and the messages from its parent. */
#include "avegated/authenticator/authenticator.h"
#include "common/ave/avelog.h"

static void
discard(void *arg)
{
	struct authenticator *a = arg;

	keyring_free(&a->staged.keyring);
	buf_free(&a->staged.page);
}

static int
stage(void *arg, struct cursor *body)
{
	struct authenticator_settings *s =
	    &((struct authenticator *)arg)->staged.settings;

	get_copy(body, s, sizeof(*s));
	return cursor_done(body) && s->max_links > 0 ? 0 : -1;
}

static int
on_page(void *arg, struct message *m)
{
	struct buf *page = &((struct authenticator *)arg)->staged.page;

	if (get_u8(&m->body) != 0 || page->len > AVELOG_MAX)
		return -1;
	buf_put(page, m->body.p, m->body.left);
	return page->failed ? -1 : 0;
}

static bool
is_key(const struct key *key)
{
	return key->len == 0 || key_valid(key);
}

static int
on_keys(void *arg, struct message *m)
{
	struct authenticator *a = arg;
	struct gate_keys k;
	bool sound;

	get_copy(&m->body, &k, sizeof(k));
	k.nqn[NQN_MAX] = k.peer[NQN_MAX] = '\0';
	sound = cursor_done(&m->body) && is_key(&k.psk) && is_key(&k.secret);
	if (sound && keyring_add(&a->staged.keyring, &k) == -1)
		fail(&a->role.objection, "out of memory");
	explicit_bzero(&k, sizeof(k));
	return sound ? 0 : -1;
}

static int
on_target_key(void *arg, struct message *m)
{
	struct keyring *ring = &((struct authenticator *)arg)->staged.keyring;
	struct target_key *k;

	if (ring->ntargets == nitems(ring->targets))
		return -1;
	k = &ring->targets[ring->ntargets++];
	get_copy(&m->body, k, sizeof(*k));
	return cursor_done(&m->body) && key_valid(&k->secret) ? 0 : -1;
}

static void
check(void *arg, struct error *objection)
{
	struct authenticator *a = arg;

	/* The parent must know the proven AVEs before it changes its list. */
	aves_update(&a->aves);
	keyring_check(&a->staged.keyring, objection);
}

static const char *
review(struct gate_controller *c)
{
	const struct authenticator *a = c->authenticator;
	struct gate_session *s;

	if (!c->info.passed &&
	    keyring_login(&a->now.keyring, c->info.connect.subsystem) == NULL)
		return "its subsystem is no longer served";
	if (a->now.settings.recheck != a->staged.settings.recheck)
		LIST_FOREACH(s, &c->sessions, sibling)
			recheck_plan(s);
	return NULL;
}

/* Swaps the configurations. discard() frees the old one. */
static int
apply(void *arg, struct cursor *body)
{
	struct authenticator *a = arg;
	struct gate_setup old = a->now;

	if (a->staged.page.len == 0)
		return -1;
	a->now = a->staged;
	a->staged = old;
	gate_controllers_review(a, review);
	aves_end_monitors(&a->aves);
	aves_update(&a->aves);
	links_renew(&a->links);
	explicit_bzero(&old, sizeof(old));
	return 0;
}

static int
on_link(void *arg, struct message *m)
{
	struct authenticator *a = arg;
	size_t number = get_u8(&m->body);
	int fd = m->fd;

	if (m->body.failed || number >= PREFORK_MAX)
		return -1;
	m->fd = -1;
	return relay_attach(&a->relays[number], fd);
}

static int
on_dialed(void *arg, struct message *m)
{
	struct authenticator *a = arg;

	return aves_dialed(&a->aves, m) ? 0 : links_dialed(&a->links, m);
}

static int
on_lookups(void *arg, struct message *m)
{
	return aves_take_lookups(&((struct authenticator *)arg)->aves,
	    &m->body);
}

static const struct route routes[] = {
	{ GATE_PAGE, ROLE_STAGING, CHAN_PAYLOAD_MAX, false, on_page },
	{ GATE_KEYS, ROLE_STAGING, sizeof(struct gate_keys), false, on_keys },
	{ GATE_TARGET_KEY, ROLE_STAGING, sizeof(struct target_key), false,
	    on_target_key },
	{ MSG_LOOKUPS, ANY_PHASE, sizeof(struct lookups), false, on_lookups },
	{ MSG_LINK, ANY_PHASE, 2, true, on_link },
	{ MSG_DIALED, ANY_PHASE, 12, true, on_dialed },
	{ MSG_UNDIALED, ANY_PHASE, 12, false, on_dialed },
};

const struct chan_role authenticator_parent_role = { ROUTES(routes),
	.base = &role_primary, .closed = role_closed, .fdpass = true };

void
authenticator_init(struct authenticator *a)
{
	static const struct role_ops ops = { stage, check, apply, discard };

	a->role.ops = &ops;
	arc4random_buf(&a->seed, sizeof(a->seed));
	TAILQ_INIT(&a->disconnections);
	ratelimit_init(&a->refusals, "refused hosts");
	ratelimit_init(&a->successes, "successes");
	ctl_server_init(&a->ctl_server, &authenticator_ctl_server, &a->role);
	links_init(&a->links, &a->role, &a->now);
	aves_init(&a->aves, &a->links);
	targets_init(a);
	rechecks_init(a);
	hellos_init(a);
	attempts_init(&a->attempts);
	admission_init(a, connect_admitted);
	relays_init(a);
	work_init(a);
}
