/* Records, as text or as JSON. Whatever they hold stays harmless. */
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
/* The same for a buffer, which it frees. */
void output_fields(struct output *, struct buf *);
/* A warning, or one of the causes of a failure. It goes to standard error. */
void output_remark(struct output *, bool fault, const char *, ...)
    PRINTF_LIKE(3, 4);
#define output_warn(o, ...) output_remark(o, false, __VA_ARGS__)
#define output_error(o, ...) output_remark(o, true, __VA_ARGS__)
/* Makes sure that the output so far has arrived. 0, or -1 with errno. */
int output_sync(struct output *);
/* Ends the output, with an error if there is one. -1 if it was not written. */
int output_end(struct output *, const struct error *);

#endif
