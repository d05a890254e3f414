/* Loads, opens and frees any daemon's configuration, by its daemon_spec. */
#include "common/daemon/spec.h"

#define DEFAULT_CONNECTIONS 16384

void *
config_new(const struct daemon_spec *spec)
{
	struct base_config *c = calloc(1, spec->config_size);

	if (c == NULL)
		return NULL;
	c->max_connections = DEFAULT_CONNECTIONS;
	spec->defaults(c);
	return c;
}

void *
config_load(const struct daemon_spec *spec, const char *path,
    struct buf *errors)
{
	void *c = config_new(spec);
	struct error err;

	if (c == NULL) {
		buf_printf(errors, "%s: out of memory\n", path);
		return NULL;
	}
	((struct base_config *)c)->path = path;
	if (conf_load(path, spec->statements, c, errors) == 0) {
		if (!spec->scoped_sockets &&
		    ((struct base_config *)c)->sockets[SOCKET_SCOPED].path[0] !=
			'\0')
			fail(&err,
			    "only aved has control sockets with \"only\"");
		else if (spec->complete == NULL || spec->complete(c, &err) == 0)
			return c;
		buf_printf(errors, "%s: %s\n", path, err.text);
	}
	config_free(spec, c);
	return NULL;
}

int
config_open(const struct daemon_spec *spec, void *config, void *old,
    struct error *err)
{
	struct base_config *c = config, *before = old;

	if (listeners_open(&c->listeners,
		before != NULL ? &before->listeners : NULL, err) == -1)
		return -1;
	return spec->acquire != NULL ? spec->acquire(c, err) : 0;
}

void
config_free(const struct daemon_spec *spec, void *config)
{
	struct base_config *c = config;

	if (c == NULL)
		return;
	listeners_close(&c->listeners);
	if (spec->release != NULL)
		spec->release(c);
	free(c);
}

void
config_keep_fixed(const struct daemon_spec *spec, void *config, const void *old,
    struct buf *notes)
{
	for (const struct statement *s = spec->statements; s->keywords != NULL;
	     s++) {
		char *to = (char *)config + s->offset;
		const char *from = (const char *)old + s->offset;

		if (memcmp(to, from, s->fixed_size) != 0)
			buf_printf(notes,
			    "the change to \"%s\" needs a restart\n",
			    s->keywords);
		memcpy(to, from, s->fixed_size);
	}
}

size_t
resolver_count(const void *config)
{
	return lookups_have(&((const struct base_config *)config)->lookups,
	    true);
}

int
lookups_stage(struct chan *to, const void *config, struct error *err)
{
	chan_send(to, MSG_SETTINGS, -1,
	    &((const struct base_config *)config)->lookups,
	    sizeof(struct lookups));
	return 0;
}
