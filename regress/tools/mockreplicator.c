/*
 * Stands in for aved-replicator. It asks the parent for a connection to each
 * loopback port in $DIAL_PORTS, and logs what came of it.
 */
#include "aved/protocol.h"
#include "common/daemon/role.h"
#include "regress/tools/kit.h"

static struct role role;

static int
on_dialed(void *arg, struct message *m)
{
	unsigned int port = (unsigned int)get_u64(&m->body);

	log_warning("port %u: %s", port,
	    m->fd != -1 ? "dialled" : strerror((int)get_u32(&m->body)));
	return 0;
}

static int
keep_link(void *arg, struct message *m)
{
	m->fd = -1;
	return 0;
}

static int
stage(void *arg, struct cursor *body)
{
	return 0;
}

static int
apply(void *arg, struct cursor *body)
{
	struct address to = { { 127, 0, 0, 1 }, 0, ADDRESS_IPV4, 0 };
	char *ports = getenv("DIAL_PORTS"), *word;

	while ((word = strsep(&ports, " ")) != NULL) {
		to.port = (uint16_t)kit_number(word);
		role_dial(&role, to.port, &to);
	}
	return 0;
}

int
main(int argc, char **argv)
{
	static const struct route routes[] = {
		{ MSG_LINK, ANY_PHASE, 0, true, keep_link },
		{ MSG_DIALED, ANY_PHASE, 12, true, on_dialed },
		{ MSG_UNDIALED, ANY_PHASE, 12, false, on_dialed },
	};
	static const struct chan_role parent = { ROUTES(routes),
		.base = &role_staging, .closed = role_closed, .fdpass = true };
	static const struct role_ops ops = { stage, NULL, apply, NULL };

	role_begin(argc, argv, &role, &parent);
	role.ops = &ops;
	role_confine(SANDBOX_REPLICATOR);
	role_serve(&role);
	return 1;
}
