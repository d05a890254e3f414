/* The configuration reader: one statement a line, looked up in a table. */
#ifndef CONF_H
#define CONF_H

#include <limits.h>

#include "common/nvme/nqn.h"
#include "common/util/address.h"
#include "common/util/buf.h"

#define CONF_WORDS_MAX 24
#define PREFORK_MAX 16
#define CONF_FILE_MAX (1 << 20)

/* A statement being parsed. After the first fault, calls on it do nothing. */
struct line {
	const char *words[CONF_WORDS_MAX];
	bool quoted[CONF_WORDS_MAX];
	size_t count, next;
	const char *file;
	bool failed;
	struct error err;
};

enum {
	CONF_REQUIRED = 1,
	CONF_REPEATS = 2
};

struct statement {
	const char *keywords;
	int flags;
	/* Gets the configuration's address plus offset. */
	void (*parse)(struct line *, void *);
	size_t offset;
	size_t fixed_size; /* the field's size, if a reload cannot change it */
};

/*
 * Parses text, which it cuts up, by a table that ends with NULL keywords.
 * Each fault adds a line "file:line: cause" to errors. 0 or -1.
 */
int conf_parse(const char *file, char *text, const struct statement *,
    void *conf, struct buf *errors);
/* Reads a file, as any editor saved it, and parses it. 0 or -1. */
int conf_load(const char *file, const struct statement *, void *conf,
    struct buf *errors);
/* Logs each line of errors. */
void conf_log_errors(const struct buf *errors);

/* Records the statement's fault, unless it has one. */
void line_fail(struct line *, const char *, ...) PRINTF_LIKE(2, 3);
/* Takes the next word if it is this one. */
bool line_accept(struct line *, const char *keyword);
void line_expect(struct line *, const char *keyword);
/* Takes the next word; "what" names it in the error. Never NULL. */
const char *line_word(struct line *, const char *what);
uint64_t line_number(struct line *, uint64_t min, uint64_t max);
/* Stores a path in PATH_MAX bytes, starting from the file's folder. */
void line_anchor(struct line *, const char *path, char *to);
/* ADDRESS [port NUMBER], and if allowed "port auto", which gives port 0. */
void line_address(struct line *, struct address *, uint16_t port,
    bool with_auto);

/* Parsers for a table of statements, each with the type that it fills in. */
#define CONF_NAME_SIZE 64
void line_name(struct line *, void *);	      /* char[CONF_NAME_SIZE] */
void line_nqn(struct line *, void *);	      /* char[NQN_SIZE] */
void line_path(struct line *, void *);	      /* char[PATH_MAX] */
void line_timeout(struct line *, void *);     /* uint32_t seconds; never is 0 */
void line_connections(struct line *, void *); /* uint32_t */
void line_hashes(struct line *, void *);      /* a set, as unsigned int */
void line_groups(struct line *, void *);      /* the same */
void line_prefork(struct line *, void *);     /* uint32_t */
uint32_t prefork_default(void);

#endif
