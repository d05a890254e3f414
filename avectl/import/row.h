/* Giving the keys in a row of a list to their owners. */
#ifndef IMPORT_ROW_H
#define IMPORT_ROW_H

#include "avectl/import/header.h"

bool is_nqn(const char *);
/* The cell headed as the row's NQN, which may have any form; or NULL. */
const char *row_odd_name(const struct row *, const struct header *);
/* Claims each key of a row for its owner, or says why that is not certain. */
void row_claim(const struct row *, const struct header *);

#endif
