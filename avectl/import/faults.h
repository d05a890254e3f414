/* What is wrong with a source: at first in full, and then summed up. */
#ifndef IMPORT_FAULTS_H
#define IMPORT_FAULTS_H

#include "avectl/output.h"

#define FAULTS_IN_FULL 20
#define FAULT_GROUPS 8
#define PLACE_SIZE 1024

/* Where something stands. The strings are borrowed. */
struct place {
	const char *file;
	const char *path; /* within JSON, or NULL */
	size_t line;	  /* or 0 */
};

/* All zeros is empty. */
struct faults {
	size_t count, ngroups, ungrouped;
	struct fault_group {
		uint64_t kind, file; /* hashes */
		size_t more;
		char first[PLACE_SIZE];
		char lines[PLACE_SIZE / 2];
		size_t from, to; /* lines that are not yet written there */
		bool partial;
	} groups[FAULT_GROUPS];
};

/* Writes a place, without any key in it, for the enclosing block. */
#define PLACE_TEXT(place) place_text((char[PLACE_SIZE]){ 0 }, place)
const char *place_text(char *to, struct place);

/* Prints a fault, or adds it to the group of those like it. */
void faults_add(struct faults *, struct output *, struct place, const char *,
    ...) PRINTF_LIKE(4, 5);
/* Prints a line for each group, and forgets the groups. */
void faults_flush(struct faults *, struct output *);

#endif
