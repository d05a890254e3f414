/*
 * The control protocol, over imsg. avectl sends one command, then CTL_DATA if
 * it announced any. The daemon sends replies that describe themselves, ending
 * with CTL_DONE. Then another command may follow.
 *
 * A failure's enum error_code is the ID in the header of CTL_DONE. The first
 * release sends 0 there and ignores it, but would refuse a longer body.
 */
#ifndef CONTROL_H
#define CONTROL_H

#include "common/nvme/key.h"
#include "common/nvme/nqn.h"

#define CTL_PROTOCOL 1
#define CTL_SOCKET RUNDIR "/aved.sock"
#define CTL_UPLOAD_MAX (1U << 30)
#define CTL_TEXT_MAX 2047

/* A daemon's control sockets. Those from SOCKET_SCOPED on have "only". */
enum {
	SOCKET_FULL,
	SOCKET_READ_ONLY,
	SOCKET_SCOPED,
	SOCKETS_MAX = SOCKET_SCOPED + 16
};
#define SOCKET_PATH_SIZE 108

enum ctl_type {
	CTL_COMMAND = 1,
	CTL_DATA,     /* part of an import or a backup */
	CTL_LIST,     /* a name; the records that follow are its items */
	CTL_RECORD,   /* fields */
	CTL_WARNING,  /* text */
	CTL_FAULT,    /* the number of an imported key or 0, and text */
	CTL_PROGRESS, /* steps done, and steps in all */
	CTL_DONE      /* text: empty for success, else the cause of failure */
};

enum ctl_verb {
	CTL_STATUS,
	CTL_METRICS,
	CTL_CONNECTIONS,
	CTL_AUDIT,
	CTL_RELOAD,
	CTL_LOG_VERBOSE,
	CTL_LOG_BRIEF,
	CTL_ENTITY_ADD,
	CTL_ENTITY_LIST,
	CTL_ENTITY_SHOW,
	CTL_ENTITY_REMOVE,
	CTL_ENTITY_DISABLE,
	CTL_ENTITY_ENABLE,
	CTL_KEY_SET, /* these three go by the kind of "key" */
	CTL_KEY_RETIRE,
	CTL_KEY_REMOVE,
	CTL_IMPORT,
	CTL_BACKUP,
	CTL_RESTORE,
	CTL_DISCONNECT,
	CTL_FAMILY_ADD, /* the prefix is in "nqn", the PSK in "key" */
	CTL_FAMILY_SET,
	CTL_FAMILY_RETIRE,
	CTL_FAMILY_REMOVE,
	CTL_FAMILY_LIST,
	CTL_KEYS,
	CTL_CLUSTER_INIT,
	CTL_CLUSTER_JOIN,
	CTL_CLUSTER_FORGET, /* the node is in "nqn" */
	CTL_CLUSTER_STATUS,
	CTL_BACKUP_SAVED, /* follows CTL_BACKUP, once all of it is written */
	CTL_RETIRE,	  /* every outgoing key of what the pattern matches */
	CTL_AUDIT_TRIM,	  /* the lines that are "older" */
	CTL_DELEGATE,
	CTL_UNDELEGATE,
	CTL_FAMILY_DELEGATE,
	CTL_FAMILY_UNDELEGATE,
	CTL_DELEGATIONS,
	CTL_WHY,
	CTL_VERBS
};

struct command {
	enum ctl_verb verb;
	char nqn[NQN_SIZE]; /* or a pattern */
	char peer[NQN_SIZE];
	struct key key, psk; /* psk is for a new entity alone */
	uint32_t grace;	     /* seconds */
	uint32_t upload;     /* bytes of CTL_DATA to follow */
	bool dry_run, replace;
	bool per_peer; /* a peer's secret may join another main one */
	bool itemise;  /* send an import_effect for each key, as CTL_DATA */
	bool prune;
	/* Which keys to list. */
	uint32_t older, unused; /* seconds */
	bool outgoing;
};

/* What is true of a verb, whichever daemon has it. */
enum {
	VERB_READS = 1,	 /* changes nothing */
	VERB_PUBLIC = 2, /* allowed on the read-only socket */
	VERB_BULK = 4,	 /* holds much memory, so one at a time */
	VERB_UPLOADS = 8,
	VERB_REHEARSES = 16, /* can be a dry run */
	VERB_FAMILY = 32,    /* names a family, and not an entity */
	VERB_SCOPED = 64     /* allowed on a socket with "only" */
};

int verb_traits(enum ctl_verb);
/* True if it may change the keystore or the daemon. */
bool command_changes(const struct command *);
void command_encode(struct buf *, const struct command *);
/* Checks lengths and keys, but not that they suit the verb. 0 or -1. */
int command_decode(struct cursor *, struct command *, struct error *);

enum field_type {
	FIELD_NULL,
	FIELD_BOOL,
	FIELD_NUMBER,
	FIELD_TIME,  /* seconds since 1970 */
	FIELD_SPAN,  /* seconds */
	FIELD_MICRO, /* millionths */
	FIELD_TEXT,
	FIELD_WORDS /* text, which JSON has as an array of its words */
};

struct field {
	enum field_type type;
	const char *name, *text;
	int64_t number;
};

/* These append a field to a record. NULL text and time 0 are nulls. */
void field_number(struct buf *, const char *name, enum field_type, int64_t);
void field_text(struct buf *, const char *name, const char *);
void field_words(struct buf *, const char *name, const char *);
/* A number, or null if there is no limit. */
void field_limit(struct buf *, const char *name, int64_t);
#define field_null(b, name) field_number(b, name, FIELD_NULL, 0)
#define field_bool(b, name, v) field_number(b, name, FIELD_BOOL, v)
#define field_count(b, name, v) \
	field_number(b, name, FIELD_NUMBER, (int64_t)(v))
#define field_time(b, name, v) field_number(b, name, FIELD_TIME, v)
#define field_span(b, name, v) field_number(b, name, FIELD_SPAN, v)

/* Takes a record's next field. False at the end, or if it is malformed. */
bool field_next(struct cursor *, struct field *);
/* Returns the field of that name; one that is absent is a null. */
struct field field_find(struct cursor record, const char *name);

#endif
