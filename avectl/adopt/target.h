/*
 * A target as "adopt" has read it: who may reach what, on which port, and the
 * scripts that move it behind a gateway and back.
 */
#ifndef ADOPT_TARGET_H
#define ADOPT_TARGET_H

#include "avectl/import/claims.h"
#include "common/daemon/listeners.h"

/* The files of a folder. The gateway's share a prefix, to be copied as one. */
#define GATEWAY_CONF "avegated.conf"
#define TARGET_KEY "avegated-target.key"
#define UNUSED_KEY "unused.key"
#define GATEWAY_SOCKET RUNDIR "/avegated.sock"

enum port_tls {
	PORT_PLAIN,
	PORT_TLS_PERMITTED,
	PORT_TLS_REQUIRED
};

/* A TCP port. It moves to the loopback address, and the gateway takes its
 * place. */
struct port {
	struct address address;
	uint16_t moved_to;
	enum port_tls tls;
	bool dual_stack; /* it is "::", and accepts IPv4 too */
};

struct subsystem {
	const char *nqn;
	bool any_host;
	bool plain, tls;	     /* it is on a port that allows this */
	const char *other_transport; /* of a port of its that is not TCP */
	struct key psk;
};

/* A host on a subsystem's list of allowed hosts. */
struct grant {
	const char *host;
	size_t subsystem;
	bool secret, tls_key; /* the target has it */
};

/* Set "source"; the rest starts as zeros. Faults are added to the source's. */
struct target {
	struct source *source;
	const char *name; /* "nvmet" or "SPDK" */

	struct port ports[LISTENERS_MAX];
	size_t nports;
	struct subsystem *subsystems;
	size_t nsubsystems, subsystems_cap;
	struct grant *grants;
	size_t ngrants, grants_cap;
	struct buf move, undo; /* the scripts, which hold keys */
};

/* target.c. Those that return a pointer return NULL after a fault. */
/* Returns the port with that address, which is added if it is new. */
struct port *target_port(struct target *, struct place, const char *address,
    const char *service, enum port_tls);
/* Likewise. The pointer is valid until the next subsystem is added. */
struct subsystem *target_subsystem(struct target *, struct place,
    const char *nqn);
void target_serve(struct subsystem *, const struct port *);
/* The same for a port that is not TCP, and so stays where it is. */
void target_serve_other(struct target *, struct place, struct subsystem *,
    const char *transport);
void target_allow(struct target *, struct place, const struct subsystem *,
    struct grant);
/* Adds a fault for whatever a move would lock out or leave unencrypted. */
void target_check(struct target *, struct place);
/* True if the host has no secret, and could use plain TCP. */
bool target_passes(const struct target *, const struct grant *);
void target_free(struct target *);

/* script.c: writing the scripts. */
/* Appends a line: the command, and each argument quoted, up to a NULL. */
void script_line(struct buf *, const char *command, ...);
/* Appends one more argument to the last line. */
void script_word(struct buf *, const char *);
/* Appends a part, and frees it. */
void script_append(struct buf *, struct buf *part);
/* The SHA-256 of the bytes, as sha256sum(1) prints it. False without memory. */
#define SCRIPT_DIGEST_SIZE 65
bool script_digest(const void *, size_t, char *hex);

/* What differs between kinds of target. The buffers are freed. */
struct script_parts {
	const char *argument;  /* a comment that says what the scripts take */
	const char *variables; /* in which "setup" keeps those arguments */
	const char *setup;     /* the functions that both scripts use */
	const char *checking;  /* and those that only "checks" does */
	struct buf checks, steps, undo_checks, undo_steps;
};
void script_compose(struct target *, struct script_parts *);

/* nvmet.c and spdk.c: these fill in the target, and the source's claims. */
void adopt_nvmet(struct target *, const char *folder);
void adopt_spdk(struct target *, const char *path, char *text);

#endif
