/* The verifier's start and end, and what it takes from the parent. */
#include <sys/stat.h>

#include "aved/verifier/verifier.h"
#include "common/daemon/role.h"

/* An estimate of the memory that a store needs, and will need before long. */
#define MEMORY_PER_STORED_BYTE 3
#define GROWTH_ROOM (8 << 20)

enum {
	UNCONFIGURED = 1,
	CONFIGURED = 2
};

static int
on_settings(void *arg, struct message *m)
{
	struct verifier *v = arg;

	v->parent.phase = CONFIGURED;
	return settings_decode(&m->body, &v->settings);
}

static int
on_apply(void *arg, struct message *m)
{
	chan_send(&((struct verifier *)arg)->parent, MSG_APPLIED, -1, NULL, 0);
	return 0;
}

static int
on_link(void *arg, struct message *m)
{
	struct verifier *v = arg;
	size_t number = get_u8(&m->body);
	bool certificate = get_u8(&m->body) != 0;
	int fd = m->fd;

	if (!cursor_done(&m->body) || number >= FRONTENDS_MAX)
		return -1;
	m->fd = -1;
	return front_open(&v->fronts[number], fd, certificate);
}

static int
on_listener(void *arg, struct message *m)
{
	bool read_only = get_u8(&m->body) != 0;

	if (!cursor_done(&m->body) ||
	    control_serve(arg, m->fd, read_only) == -1)
		return -1;
	m->fd = -1;
	return 0;
}

static int
on_roster(void *arg, struct message *m)
{
	struct verifier *v = arg;

	get_copy(&m->body, &v->troubles, sizeof(v->troubles));
	buf_reset(&v->roster);
	buf_put(&v->roster, m->body.p, m->body.left);
	return 0;
}

static void
on_end(void *arg, const char *why)
{
	struct verifier *v = arg;

	/* A job in progress is left to roll back, as after a crash. */
	if (v->worker.current == NULL)
		store_close(v->worker.store);
	role_closed(arg, why);
}

static const struct route routes[] = {
	{ MSG_SETTINGS, ANY_PHASE, sizeof(struct settings), false,
	    on_settings },
	{ MSG_ROSTER, ANY_PHASE, CHAN_PAYLOAD_MAX, false, on_roster },
	{ MSG_APPLY, CONFIGURED, 0, false, on_apply },
	{ MSG_LINK, CONFIGURED, 2, true, on_link },
	{ MSG_LISTENER, CONFIGURED, 1, true, on_listener },
	{ MSG_RELOADED, CONFIGURED, CHAN_PAYLOAD_MAX, false, verb_reloaded },
};

const struct chan_role verifier_parent_role = { routes, nitems(routes), on_end,
	NULL, true, false };

void
verifier_open(struct verifier *v, const uint8_t *master, const char *folder)
{
	struct worker *w = &v->worker;
	struct stat st;
	struct error err;

	if ((w->sealer = sealer_new(master)) == NULL)
		fatal("cannot use the master key");
	/* libcrypto keeps the keys that unseal the store where it pleases. */
	vault_lock_heap();
	if (store_open(&w->store, w->sealer, &err) == -1)
		fatal("keystore %s: %s", folder, err.text);
	if (stat(STORE_FILE, &st) == 0)
		vault_reserve(GROWTH_ROOM +
		    MEMORY_PER_STORED_BYTE * (size_t)st.st_size);
	v->started = time(NULL);
	v->born = clock_now();
	arc4random_buf(&v->table.seed, sizeof(v->table.seed));
	key_generate(&v->decoy, KEY_SECRET);
	dhchap_key_init(&v->decoy_ke, &v->decoy, "");
	ration_init(&v->refusals, "refused responses");
	ration_init(&v->denials, "refused or revoked connections");
	ration_init(&v->noise, "failed connections");
	ration_init(&v->successes, "successes");
	fronts_init(v);
	control_init(v);
}

static int
load_record(void *arg, const struct record *r, struct error *err)
{
	struct verifier *v = arg;
	struct entity *e, *twin = table_find(&v->table, r->nqn);
	const struct record spoiled = { .nqn = r->nqn, .damaged = true };

	role_progress();
	/* Only an edit can make one name come up twice. */
	if ((e = entity_new(twin != NULL ? &spoiled : r)) == NULL ||
	    index_reserve(&v->table.names, 1) == -1 ||
	    index_reserve(&v->table.pins, entity_pins(e)) == -1) {
		entity_free(e);
		return fail(err, "out of memory");
	}
	if (e->record.damaged && ration_take(&v->noise))
		log_error("%s is damaged: its stored state was edited, so it "
			  "is refused until it is restored or removed",
		    NQN_QUOTE(r->nqn, strlen(r->nqn)));
	table_swap(&v->table, twin, e);
	worker_watch_grace(v, e);
	return 0;
}

void
verifier_load(struct verifier *v)
{
	struct error err;

	if (store_load(v->worker.store, load_record, v, &err) == -1)
		fatal("keystore: %s", err.text);
}
