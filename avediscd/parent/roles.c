/* avediscd, as the common parent runs it: one worker, and what it is given. */
#include "avediscd/parent/config.h"
#include "common/daemon/parent.h"
#include "common/nvme/key.h"
#include "common/util/file.h"

/* Opens each key file, and sends it if there is a channel. */
static int
send_keys(struct chan *to, const struct disc_config *c, struct error *err)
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
				chan_send(to, MSG_FILE, fd,
				    (uint8_t[]){ login, kind }, 2);
			else
				close(fd);
		}
	}
	return 0;
}

static int
stage(struct chan *to, const void *config, struct error *err)
{
	const struct disc_config *c = config;

	chan_send(to, MSG_SETTINGS, -1, &c->settings, sizeof(c->settings));
	for (enum page i = 0; i < PAGES; i++)
		chan_send_parts(to, DISC_PAGE, i, &c->pages[i]);
	return send_keys(to, c, err);
}

static const struct role_spec roles[] = {
	{ "worker", "avediscd-worker", 1, offsetof(struct disc_config, user),
	    "user", .accepts = listener_any, .stage = stage,
	    .may_dial = disc_config_ave },
};

static int
check(const void *config, struct error *err)
{
	return send_keys(NULL, config, err);
}

static int
commit(void *config, const void *old, struct error *err)
{
	return state_set_genctr(config, old, err);
}

static int
prepare(struct parent *p, struct error *err)
{
	return commit(p->config, NULL, err);
}

static void
apply(const void *config, struct buf *b)
{
	for (size_t i = 0; i < PAGES; i++)
		buf_u64(b,
		    ((const struct disc_config *)config)->generations[i]);
}

static int
write_page(struct parent *p, const char *path, struct error *err)
{
	struct disc_config *c = (struct disc_config *)p->config;
	struct buf *page = &c->pages[PAGE_AVES];

	if (prepare(p, err) == -1)
		return -1;
	store_le(page->data, 8, c->generations[PAGE_AVES]);
	if (file_may_replace(path, avelog_begins, "a log page", err) == -1 ||
	    file_replace(path, 0644, page->data, page->len, err) == -1)
		return fail(err, "%s: %s", path, err->text);
	return 0;
}

static void
announce(const struct parent *p)
{
	const struct child *worker = &p->procs->child;

	log_info("ready as %s; the worker runs as %s with %s",
	    ((const struct disc_config *)p->config)->settings.nqn,
	    worker->account.name, worker->sandbox);
}

const struct daemon_spec avediscd_spec = {
	.name = "avediscd",
	.roles = roles,
	.nroles = nitems(roles),
	.descriptors = 1,
	.statements = disc_statements,
	.config_size = sizeof(struct disc_config),
	.defaults = disc_config_defaults,
	.complete = disc_config_complete,
	.release = disc_config_release,
	.check = check,
	.option = { .letter = "w:", .usage = " [-w file]" },
	.run_option = write_page,
	.prepare = prepare,
	.commit = commit,
	.apply = apply,
	.announce = announce,
};
