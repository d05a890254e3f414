/*
 * The control sockets, as the primary child serves them. ctl_server.c has
 * avectl's connections, and commands.c the commands that every daemon has.
 */
#ifndef CTL_SERVER_H
#define CTL_SERVER_H

#include "common/daemon/ctl_request.h"
#include "common/daemon/role.h"

struct ctl_server_ops {
	ctl_handler *const *verbs; /* by enum ctl_verb */
	/* The rest may be NULL. "others" runs the verbs that "verbs" lacks. */
	ctl_handler *others;
	/* For a role that embeds each request in a larger struct. */
	struct ctl_request *(*create)(struct role *);
	void (*destroy)(struct ctl_request *);
	/* True while new clients should wait in the listen backlog. */
	bool (*busy)(struct role *);
};

struct ctl_server {
	const struct ctl_server_ops *ops;
	struct role *role;
	struct ctl_server_socket {
		struct ctl_server *ctl_server;
		struct watch watch;
		struct event retry;
		int fd;
		bool read_only, scoped;
		char scope[NQN_SIZE], path[SOCKET_PATH_SIZE]; /* if scoped */
		TAILQ_HEAD(, client) clients; /* longest silent first */
		size_t count;
	} sockets[SOCKETS_MAX];
	/* Descriptors left, which clients share with the role's connections. */
	long *room, own_room;
	uid_t operator_uid; /* may send any command, as root may */
	struct ratelimit denial_log;
	struct ctl_request *bulk; /* the one import, backup or restore */
	struct ctl_request *reloading;
	struct health health;
	struct buf roster;
	int64_t started, started_monotonic;
};

/* commands.c */
/* The base for a primary's channel to its parent. */
extern const struct chan_role role_primary;
ctl_handler command_reload, command_log;
/* Begins a status record, for the daemon to add its own fields. */
void command_status_begin(struct ctl_request *);
void command_status_end(struct ctl_request *);
/* Emits the daemon's own metrics, then those that all have, under its name. */
void command_metrics(struct ctl_request *, const char *daemon,
    const struct metric *, size_t count);

/* ctl_server.c */
/* Call this before the sandbox, and after setting the role's "conns". */
void ctl_server_init(struct ctl_server *, const struct ctl_server_ops *,
    struct role *);
/* Starts accepting on a listening socket, by the rest of MSG_CONTROL. 0 or -1.
 */
int ctl_server_serve(struct ctl_server *, int fd, struct cursor *);
/* Takes over a socket whose peer has that uid. */
void ctl_server_adopt(struct ctl_server_socket *, int fd, uid_t);

#endif
