/* Errors in an import's input. The first are printed, the rest grouped. */
#ifndef IMPORT_FAULTS_H
#define IMPORT_FAULTS_H

#include "avectl/output.h"

#define FAULTS_IN_FULL 20
#define FAULT_GROUPS 8
#define PLACE_SIZE 1024

/* A location in the input. The strings are borrowed. */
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
		size_t from, to; /* a range not yet added to "lines" */
		bool partial;
	} groups[FAULT_GROUPS];
};

/* Formats a place, with keys hidden. Valid until the enclosing block ends. */
#define PLACE_TEXT(place) place_text((char[PLACE_SIZE]){ 0 }, place)
const char *place_text(char *to, struct place);

/* Prints a fault, or adds it to the group of those like it. */
void faults_add(struct faults *, struct output *, struct place, const char *,
    ...) PRINTF_LIKE(4, 5);
/* Prints a line for each group, and forgets the groups. */
void faults_flush(struct faults *, struct output *);

#endif
