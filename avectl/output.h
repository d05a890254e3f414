/* Prints records as text or JSON, escaped so that no value harms a terminal. */
#ifndef OUTPUT_H
#define OUTPUT_H

#include "avectl/table.h"

enum shape {
	SHAPE_OBJECT, /* fields, and named lists of records */
	SHAPE_QUIET,  /* the same, but shown only as JSON */
	SHAPE_ARRAY   /* one list of records */
};

struct output {
	bool json;
	enum shape shape;

	bool begun, listing;
	size_t members, items; /* written so far, at the top and in the list */
	char list[40];
	struct table table;
	struct buf warnings, faults; /* for the JSON */
};

void output_begin(struct output *);
/* Starts a named list; "" returns to the top. */
void output_list(struct output *, const char *name);
void output_record(struct output *, struct cursor);
/* Prints the record in a buffer, and frees the buffer. */
void output_fields(struct output *, struct buf *);
/* Prints a warning, or with "fault" one cause of a failure, to stderr. */
void output_remark(struct output *, bool fault, const char *, ...)
    PRINTF_LIKE(3, 4);
#define output_warn(o, ...) output_remark(o, false, __VA_ARGS__)
#define output_error(o, ...) output_remark(o, true, __VA_ARGS__)
/* Flushes standard output, and syncs it if a file. 0, or -1 with errno. */
int output_sync(struct output *);
/* Ends the output, with the error if any. -1 if writing failed. */
int output_end(struct output *, const struct error *);

#endif
