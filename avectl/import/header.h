/* The rows of a list or CSV file, and the header that labels its columns. */
#ifndef IMPORT_HEADER_H
#define IMPORT_HEADER_H

#include "avectl/import/claims.h"
#include "avectl/import/label.h"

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

struct columns {
	unsigned labels[CELLS_MAX];
	uint32_t qualifiers[CELLS_MAX];
	size_t count;
};

/* All zeros is no header. */
struct header {
	size_t line;
	/* Between blanks, "Host NQN" is two cells but may be one heading. */
	struct columns cells, phrases;
	bool loose; /* separated unlike the rows, so no column is known */
	bool vague; /* a key's heading may have a word that we do not know */
	unsigned
	    title; /* the label of a title that says whose secrets follow */
	/* The last row without keys, which may head groups of columns. */
	struct columns above;
	size_t above_line;
};

/* A column's label, or 0 past the last. */
unsigned label_at(const struct columns *, size_t);
/* True if a column's label has all of the first set and none of the second. */
bool columns_have(const struct columns *, unsigned all, unsigned none);
/* True if that column or a later one has any of the set. */
bool columns_have_from(const struct columns *, size_t first, unsigned any);
/* True if a keyless row is taken as the header. Ambiguity is a fault. */
bool header_read(struct header *, const struct row *, bool comment);
/* The label of each cell of a row, or NULL if they cannot be matched up. */
const struct columns *header_match(const struct header *, const struct row *);
/* True if a heading gives secrets to someone other than the row's NQN. */
bool header_redirects(const struct header *);

#endif
