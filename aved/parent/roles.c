/* aved's daemon_spec: its child processes, and what the parent gives each. */
#include "aved/parent/accesslog.h"
#include "aved/parent/files.h"
#include "aved/parent/master.h"
#include "common/daemon/parent.h"

static int
stage_settings(struct chan *to, const void *config, struct error *err)
{
	const struct config *c = config;

	chan_send(to, MSG_SETTINGS, -1, &c->settings, sizeof(c->settings));
	return 0;
}

static int
stage_verifier(struct chan *to, const void *config, struct error *err)
{
	stage_settings(to, config, err);
	return access_log_stage(to, config, err);
}

/* Opens the certificate, key and CA. With a NULL channel, sends nothing. */
static int
send_tls_files(struct chan *to, const struct config *c, struct error *err)
{
	int fd;

	for (size_t i = 0; config_listens(c, true) && i < TLS_FILES; i++) {
		if ((fd = tls_file_open(c, i, err)) == -1)
			return -1;
		if (to != NULL)
			chan_send(to, MSG_FILE, fd, NULL, 0);
		else
			close(fd);
	}
	return 0;
}

static int
stage_certfront(struct chan *to, const void *config, struct error *err)
{
	stage_settings(to, config, err);
	return send_tls_files(to, config, err);
}

static int
equip_verifier(struct child *child, const void *config, int *fds,
    struct error *err)
{
	const struct config *c = config;

	/* Copy the path, since a reload frees the configuration. */
	if (child->root == NULL && (child->root = strdup(c->keystore)) == NULL)
		return fail(err, "out of memory");
	return master_supply(child, c, fds, err);
}

static size_t
count_frontends(const void *config)
{
	const struct config *c = config;

	return config_listens(c, false) ? c->prefork : 0;
}

static size_t
count_certfronts(const void *config)
{
	return config_listens(config, true);
}

static bool
takes_psks(const struct listener *l)
{
	return !listener_takes_certificates(l);
}

static const struct role_spec roles[] = {
	[ROLE_VERIFIER] = { "verifier", "aved-verifier", 1,
	    offsetof(struct config, verifier_user), "verifier user",
	    .stage = stage_verifier, .equip = equip_verifier },
	[ROLE_FRONTEND] = { "frontend", "aved-frontend", PREFORK_MAX,
	    offsetof(struct config, frontend_user), "frontend user",
	    .count = count_frontends, .accepts = takes_psks,
	    .stage = stage_settings },
	[ROLE_CERTFRONT] = { "certfront", "aved-certfront", 1,
	    offsetof(struct config, frontend_user), "frontend user",
	    .count = count_certfronts, .accepts = listener_takes_certificates,
	    .stage = stage_certfront },
	[ROLE_REPLICATOR] = { "replicator", "aved-replicator", 1,
	    offsetof(struct config, frontend_user), "frontend user",
	    .count = replicator_count, .stage = replicator_stage,
	    .may_dial = replicator_may_dial, .dispensable = true,
	    .awaits_lookups = true },
	RESOLVER_ROLE(offsetof(struct config, frontend_user), "frontend user"),
};

static int
complete(void *config, struct error *err)
{
	if (config_complete(config, err) == -1)
		return -1;
	return cluster_complete(config, err);
}

static int
acquire(void *config, struct error *err)
{
	return cluster_list_lookups(config, err) == -1 ?
	    -1 :
	    access_log_open(config, err);
}

static int
check(const void *config, struct error *err)
{
	if (access_log_check(config, err) == -1 ||
	    replicator_stage(NULL, config, err) == -1)
		return -1;
	return send_tls_files(NULL, config, err);
}

static int
prepare(struct parent *p, struct error *err)
{
	const struct account *verifier = &p->procs[0].child.account;

	if (geteuid() == 0 && verifier->uid == p->procs[1].child.account.uid)
		return fail(err,
		    "the frontend user and the verifier user must differ");
	return keystore_prepare((const struct config *)p->config, verifier,
	    err);
}

static int
initialise(struct parent *p, const char *unused, struct error *err)
{
	return parent_enlist(p, err) == -1 ? -1 : prepare(p, err);
}

static void
announce(const struct parent *p)
{
	log_info("ready as %s",
	    ((const struct config *)p->config)->settings.nqn);
}

const struct daemon_spec aved_spec = {
	.name = "aved",
	.roles = roles,
	.nroles = nitems(roles),
	.descriptors = 1,
	.scoped_sockets = true,
	.statements = config_statements,
	.config_size = sizeof(struct config),
	.defaults = config_defaults,
	.complete = complete,
	.acquire = acquire,
	.release = access_log_close,
	.check = check,
	.option = { .letter = "i", .usage = " [-i]" },
	.run_option = initialise,
	.prepare = prepare,
	.announce = announce,
};
