/* Records as aligned text. */
#ifndef TABLE_H
#define TABLE_H

#include "common/daemon/control.h"

#define CELL_SIZE 4096
#define COLUMNS_MAX 16

/* Rows are held and printed a block at a time. All zeros is empty. */
struct table {
	struct buf cells;
	size_t widths[COLUMNS_MAX], columns, rows;
	bool failed;
};

/* Adds a row. The first also gives the heading. */
void table_row(struct table *, struct cursor record);
/* Prints what is held, and makes ready for another table. */
void table_end(struct table *);
/* Prints a record as "name: value" lines. */
void table_pairs(struct cursor record);

/* Writes a field's value, escaped, into CELL_SIZE bytes, and returns them. */
const char *cell_text(const struct field *, char *);
/* Writes a field's name with spaces for underscores, and returns "to". */
char *cell_label(const char *name, char *to, size_t size);

#endif
