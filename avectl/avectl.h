/* avectl's table of commands, and the parsed command line. */
#ifndef AVECTL_H
#define AVECTL_H

#include "avectl/output.h"
#include "common/sandbox/sandbox.h"
#include "common/util/address.h"

#define ARGUMENTS_MAX 64

struct invocation;

/* 0, or -1 with the invocation's error set. */
typedef int verb_function(struct invocation *);

/*
 * In the syntax, a word in capitals is a value and any other a keyword.
 * Brackets mark what may be left out, and "..." what may be repeated.
 */
struct verb {
	const char *words, *syntax;
	verb_function *run;
	enum shape shape;
	enum ctl_verb ctl;
	enum key_kind kind;
};

struct invocation {
	const char *socket;
	const struct verb *verb;
	struct argument {
		char name[24]; /* the keyword, or else the placeholder */
		const char *value;
	} arguments[ARGUMENTS_MAX];
	size_t count;
	char **values; /* of a last placeholder that repeats */
	size_t nvalues;
	struct output out;
	struct error err;
	bool misused, used_stdin;
};

/* Like fail(), for a fault in the command line. */
#define misuse(inv, ...) ((inv)->misused = true, fail(&(inv)->err, __VA_ARGS__))

/* grammar.c. The table of verbs ends with NULL words. */
int grammar_parse(struct invocation *, const struct verb *, int argc,
    char **argv);
/* Prints the words that may follow these, or the placeholder of a value. */
void grammar_complete(const struct verb *, int argc, char **argv);
/* The value of an argument, or NULL if it was not given. */
const char *argument(const struct invocation *, const char *name);
/* These leave the result alone if the argument was not given. 0 or -1. */
int argument_number(struct invocation *, const char *name, uint64_t min,
    uint64_t max, uint64_t *);
int argument_time(struct invocation *, const char *name, uint32_t *);
int argument_nqn(struct invocation *, const char *name, char *);
/* Stores the value's index in a NULL-terminated list of words. */
int argument_choice(struct invocation *, const char *name,
    const char *const *words, size_t *);
/* Splits HOST, HOST:PORT or [HOST]:PORT. The port may stay as it is. 0 or -1.
 */
int argument_endpoint(struct invocation *, const char *text,
    char host[ADDRESS_NAME_SIZE], uint16_t *port);
/* The same, and looks up a name. Returns how many addresses it stored, or -1.
 */
int argument_addresses(struct invocation *, const char *text, uint16_t port,
    struct address *, size_t most);

/* keys.c */
/* Reads the key in the file that the argument names, if it does. 0 or -1. */
int key_argument(struct invocation *, const char *name, enum key_kind,
    struct key *);
/* Reads a file, or standard input for "-". 0 or -1. */
int read_input(struct invocation *, const char *path, size_t limit,
    struct buf *);

/* main.c */
/* Enters the sandbox: only open descriptors stay usable. 0 or -1. */
int confine(struct invocation *, enum sandbox_role);

verb_function run_key, run_plain;      /* entity.c */
verb_function run_import;	       /* import/command.c */
verb_function run_adopt;	       /* adopt/command.c */
verb_function run_backup, run_restore; /* backup.c */
verb_function run_metrics;	       /* metrics.c */
verb_function run_probe, run_verify;   /* probe.c */
verb_function run_bench, run_discover, run_generate;

#endif
