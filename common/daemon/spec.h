/*
 * What makes a daemon: a table of roles, a table of statements, and a few
 * hooks. A hook may be NULL unless it is marked as required. Those that return
 * int return 0 or -1.
 */
#ifndef SPEC_H
#define SPEC_H

#include "common/daemon/daemon.h"
#include "common/daemon/lookup.h"
#include "common/daemon/sockets.h"

/* Every daemon's configuration begins with this. */
struct base_config {
	const char *path; /* of the file that it came from, or NULL */
	struct listeners listeners;
	struct socket_config sockets[SOCKETS_MAX];
	uint32_t max_connections;
	struct lookups lookups;
};

/*
 * The first role is the primary. There is one of it, it answers on the control
 * sockets, and the others start once it serves, each with a channel to it.
 */
struct role_spec {
	const char *name, *program;
	size_t most;		    /* the limit on its processes */
	size_t user;		    /* the offset of its user in the config */
	const char *user_statement; /* for errors */
	/* How many processes a configuration needs; by default, one. */
	size_t (*count)(const void *config);
	/* True for a listener that the role accepts on. */
	bool (*accepts)(const struct listener *);
	/* Required. Sends MSG_SETTINGS, and the rest of the configuration. */
	int (*stage)(struct chan *, const void *config, struct error *);
	/*
	 * Before each start: may set the child's root, and fill in its extra
	 * descriptors. After EQUIP_LATER, the hook must see that revive() or
	 * child_failed() is called.
	 */
	int (*equip)(struct child *, const void *config, int *fds,
	    struct error *);
	/* The address to connect to for MSG_DIAL, or NULL to forbid it. */
	const struct address *(*may_dial)(const void *config,
	    const struct address *);
	bool dispensable; /* its restarts never give up */
	/* One that finds addresses has no channel to the primary. */
	enum {
		FINDS_NOTHING,
		FINDS_BY_NAME,
		FINDS_BY_DISCOVERY
	} finds;
	/* It is configured only once every lookup has been tried. */
	bool awaits_lookups;
};

#define EQUIP_LATER 1

struct parent;

struct daemon_spec {
	const char *name;
	const struct role_spec *roles;
	size_t nroles;
	int descriptors; /* for each connection */
	/* Secondaries outlive the primary, so restarts never give up. */
	bool persistent;
	bool primary_dials_found; /* so it is sent MSG_LOOKUPS */
	bool scoped_sockets;	  /* its commands respect "only" */

	const struct statement *statements;
	size_t config_size;
	void (*defaults)(void *config); /* required */
	/* Checks the statements against each other, and derives the rest. */
	int (*complete)(void *config, struct error *);
	/* Opens what is needed besides listeners, at start and on reload. */
	int (*acquire)(void *config, struct error *);
	void (*release)(void *config);
	/* Required. Checks the files named in it, at the start and for -n. */
	int (*check)(const void *config, struct error *);

	/* An option that runs run_option() in place of serving. Set both. */
	struct own_option option;
	int (*run_option)(struct parent *, const char *value, struct error *);

	/* The last step before the children start. */
	int (*prepare)(struct parent *, struct error *);
	/* The last step of a reload that may fail. */
	int (*commit)(void *config, const void *old, struct error *);
	/* Fills in MSG_APPLY. */
	void (*apply)(const void *config, struct buf *);
	/* Required. Logs that the daemon is ready. */
	void (*announce)(const struct parent *);
};

/* config.c */
/* Returns the defaults, or NULL without memory. */
void *config_new(const struct daemon_spec *);
/* Returns NULL after adding a line to errors for each fault. */
void *config_load(const struct daemon_spec *, const char *path,
    struct buf *errors);
/* Opens its listeners and the rest. "old" is NULL at the start. 0 or -1. */
int config_open(const struct daemon_spec *, void *, void *old, struct error *);
/* Frees a configuration, and closes what config_open() opened. */
void config_free(const struct daemon_spec *, void *);
/* Takes from old what only a restart can change, with a line on each change. */
void config_keep_fixed(const struct daemon_spec *, void *, const void *old,
    struct buf *notes);

/* For the roles that find addresses. */
size_t resolver_count(const void *config);
int lookups_stage(struct chan *, const void *config, struct error *);

/* clang-format off */
/* The last row of a table of roles, where the configuration may have names. */
#define RESOLVER_ROLE(user, statement) \
	{ "resolver", "aved-resolver", 1, user, statement, \
	    .count = resolver_count, .stage = lookups_stage, \
	    .dispensable = true, .finds = FINDS_BY_NAME }
/* Rows for a table of statements. A fixed one changes only at a restart. */
#define STATEMENT(words, flags, parse, type, field) \
	{ words, flags, parse, offsetof(type, field), 0 }
#define FIXED_STATEMENT(words, flags, parse, type, field) \
	{ words, flags, parse, offsetof(type, field), sizeof(((type *)0)->field) }
/* The rows that every table ends with. */
#define BASE_STATEMENTS \
	FIXED_STATEMENT("control socket", CONF_REPEATS, line_socket, \
	    struct base_config, sockets), \
	STATEMENT("max connections", 0, line_connections, struct base_config, \
	    max_connections), \
	{ NULL, 0, NULL, 0, 0 }
/* clang-format on */

#endif
