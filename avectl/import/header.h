/* A list's rows, and what its header says about them. */
#ifndef IMPORT_HEADER_H
#define IMPORT_HEADER_H

#include "avectl/import/claims.h"

#define CELLS_MAX 256
#define SEPARATORS ",;\t|"

struct row {
	struct source *source;
	struct place place;
	char separator; /* a space stands for any run of blanks */
	char *cells[CELLS_MAX];
	bool keyed[CELLS_MAX]; /* a key stands somewhere in the cell */
	size_t count;
};

/* What a heading speaks of. A label is a set of these. */
enum {
	LABEL_HOST = 1 << 0,
	LABEL_SUBSYSTEM = 1 << 1,
	LABEL_PEER = 1 << 2,
	LABEL_PARTNER = 1 << 3, /* a peer, if another column is the owner */
	LABEL_KEY = 1 << 4,
	LABEL_NQN = 1 << 5,
	LABEL_BARE = 1 << 6, /* it is one known word, and nothing more */
	LABEL_SIDES = LABEL_HOST | LABEL_SUBSYSTEM
};

struct columns {
	unsigned labels[CELLS_MAX];
	size_t count;
};

/* All zeros is no header. */
struct header {
	size_t line;
	/* Between blanks, "Host NQN" is two cells but may be one heading. */
	struct columns cells, phrases;
	bool loose; /* it was not cut as the rows are, so no column is known */
};

/* What the words of a heading, or of any cell, speak of. */
unsigned label_of(const char *);
/* True if a column's label has all of the first set and none of the second. */
bool columns_have(const struct columns *, unsigned all, unsigned none);
/* Takes a row without keys as the header, if it is one. */
bool header_read(struct header *, const struct row *, bool comment);
/* The label of each cell of a row, or NULL if they cannot be matched up. */
const struct columns *header_match(const struct header *, const struct row *);
/* True if the header gives some column's secrets to another than the NQN. */
bool header_redirects(const struct header *);

#endif
