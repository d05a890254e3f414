/* The verifier's start and end, and what it takes from the parent. */
#include <sys/stat.h>

#include "aved/verifier/verifier.h"
#include "common/daemon/role.h"

/* An estimate of the memory that a store needs, and will need before long. */
#define MEMORY_PER_STORED_BYTE 3
#define GROWTH_ROOM (8 << 20)

static int
stage(void *arg, struct cursor *body)
{
	return settings_decode(body, &((struct verifier *)arg)->staged);
}

static int
apply(void *arg, struct cursor *body)
{
	struct verifier *v = arg;
	bool first = !v->configured;

	v->settings = v->staged;
	access_apply(&v->auth.access);
	v->configured = true;
	if (WITH_CLUSTER && first && v->settings.node[0] != '\0') {
		cluster_begin(v->cluster);
		return ROLE_LATER;
	}
	return 0;
}

static void
discard(void *arg)
{
	access_discard(&((struct verifier *)arg)->auth.access);
}

static int
on_file(void *arg, struct message *m)
{
	if (access_stage(&((struct verifier *)arg)->auth.access, m->fd) == -1)
		return -1;
	m->fd = -1;
	return 0;
}

static int
on_link(void *arg, struct message *m)
{
	struct verifier *v = arg;
	size_t number = get_u8(&m->body);
	int role = get_u8(&m->body);
	int fd = m->fd;

	if (!cursor_done(&m->body) ||
	    (role == ROLE_REPLICATOR ? !IN_CLUSTER(v) :
				       number >= FRONTENDS_MAX))
		return -1;
	m->fd = -1;
	if (WITH_CLUSTER && role == ROLE_REPLICATOR)
		return cluster_attach(v->cluster, fd);
	return front_open(&v->auth.fronts[number], fd, role == ROLE_CERTFRONT);
}

static void
on_end(void *arg, const char *why)
{
	struct verifier *v = arg;

	access_end(&v->auth.access);
	if (IN_CLUSTER(v))
		cluster_cancel_requests(v->cluster);
	if (worker_stop(&v->worker)) {
		upkeep_finish(v);
		if (IN_CLUSTER(v))
			cluster_finish(v->cluster);
		store_close(v->worker.store);
	} else
		log_warning("the keystore is still busy; stopping without "
			    "saving when keys were last used");
	role_closed(arg, why);
}

static const struct route routes[] = {
	{ MSG_LINK, ANY_PHASE, 2, true, on_link },
	{ MSG_FILE, ROLE_STAGING, 0, true, on_file },
};

static const struct role_ops ops = {
	.settings = stage, .apply = apply, .discard = discard
};

const struct chan_role verifier_parent_role = { ROUTES(routes),
	.base = &role_primary, .closed = on_end, .fdpass = true };

void
verifier_open(struct verifier *v, const uint8_t *master,
    const uint8_t *previous, const char *folder)
{
	struct worker *w = &v->worker;
	struct stat st;
	struct error err;

	if ((w->sealer = sealer_new(master)) == NULL ||
	    (previous != NULL && (w->previous = sealer_new(previous)) == NULL))
		fatal("cannot use the master key");
	/* libcrypto keeps the keys that unseal the store where it pleases. */
	vault_lock_heap();
	if (store_open(&w->store, w->sealer, w->previous, &err) == -1)
		fatal("keystore %s: %s", folder, err.text);
	if (WITH_CLUSTER && cluster_open(v, master, previous) == -1)
		fatal("cannot read what the keystore knows of its cluster");
	if (stat(STORE_FILE, &st) == 0)
		vault_reserve(GROWTH_ROOM +
		    MEMORY_PER_STORED_BYTE * (size_t)st.st_size);
	arc4random_buf(&v->table.seed, sizeof(v->table.seed));

	v->auth.role = w->role = &v->role;
	v->auth.settings = w->settings = &v->settings;
	v->auth.table = w->table = &v->table;
	v->auth.all_closed = &w->finish;
	w->auth = &v->auth;
	auth_init(&v->auth);
	upkeep_init(v);
	v->role.ops = &ops;
	ctl_server_init(&v->ctl_server, &verifier_ctl_server, &v->role);
}

static int
load_record(void *arg, const struct record *r, struct error *err)
{
	struct verifier *v = arg;
	struct digest *digest = &v->table.revision.digest;
	struct sealer *sealer = v->worker.sealer;
	struct entity *e, *duplicate = table_find_record(&v->table, r);
	const struct record damaged = {
		.nqn = r->nqn, .family = r->family, .damaged = true
	};

	role_progress();
	/* A name comes twice only if the database was edited by hand. */
	if ((e = entity_new(duplicate != NULL ? &damaged : r, NULL,
		 NONE_KEPT)) == NULL ||
	    (duplicate != NULL &&
		digest_toggle(digest, sealer, &duplicate->record, NONE_KEPT) ==
		    -1) ||
	    digest_toggle(digest, sealer, &e->record, NONE_KEPT) == -1 ||
	    index_reserve(r->family ? &v->table.families : &v->table.names,
		1) == -1 ||
	    index_reserve(&v->table.pins, entity_pins(e)) == -1) {
		entity_free(e, NONE_KEPT);
		return fail(err, "out of memory");
	}
	if (e->record.damaged && ratelimit_take(&v->auth.failures))
		log_error("%s%s is damaged: its stored state was edited, so it "
			  "is refused until it is restored or removed",
		    r->family ? "family " : "",
		    NQN_QUOTE(r->nqn, strlen(r->nqn)));
	table_swap(&v->table, duplicate, e, NONE_KEPT);
	worker_watch_grace(&v->worker, e, NONE_KEPT);
	return 0;
}

void
verifier_load(struct verifier *v)
{
	struct revision *revision = &v->table.revision;
	struct error err;

	if (store_load(v->worker.store, load_record, v, &err) == -1)
		fatal("keystore: %s", err.text);
	if (digest_text(&revision->digest, v->worker.sealer, revision->text) ==
	    -1)
		fatal("cannot use the master key");
	revision->generation = store_generation(v->worker.store);
	v->worker.backed_up = store_backed_up(v->worker.store);
	timer_start(&v->upkeep.timer, 0);
}
