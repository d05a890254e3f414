#include <ctype.h>
#include <stdio.h>
#include <time.h>

#include "avectl/table.h"
#include "common/util/text.h"

#define BLOCK_ROWS 2000
#define LABEL_WIDTH 20

static void
span_text(long long s, char *to)
{
	if (s >= 86400)
		snprintf(to, CELL_SIZE, "%lldd%lldh", s / 86400,
		    s % 86400 / 3600);
	else if (s >= 3600)
		snprintf(to, CELL_SIZE, "%lldh%lldm", s / 3600, s % 3600 / 60);
	else if (s >= 60)
		snprintf(to, CELL_SIZE, "%lldm%llds", s / 60, s % 60);
	else
		snprintf(to, CELL_SIZE, "%llds", s);
}

const char *
cell_text(const struct field *f, char *to)
{
	long long n = f->number;
	time_t when = (time_t)n;
	struct tm tm;

	switch (f->type) {
	case FIELD_NULL:
		return "-";
	case FIELD_BOOL:
		return n ? "yes" : "no";
	case FIELD_TEXT:
	case FIELD_WORDS:
		return text_escape(to, CELL_SIZE, f->text, strlen(f->text),
		    "\\");
	case FIELD_TIME:
		if (gmtime_r(&when, &tm) == NULL ||
		    strftime(to, CELL_SIZE, "%Y-%m-%dT%H:%M:%SZ", &tm) == 0)
			return "-";
		break;
	case FIELD_SPAN:
		span_text(n, to);
		break;
	case FIELD_MICRO:
		snprintf(to, CELL_SIZE, "%lld.%06lld", n / 1000000,
		    llabs(n % 1000000));
		break;
	case FIELD_NUMBER:
		snprintf(to, CELL_SIZE, "%lld", n);
		break;
	}
	return to;
}

char *
cell_label(const char *name, char *to, size_t size)
{
	text_escape(to, size, name, strlen(name), "");
	for (char *s = to; (s = strchr(s, '_')) != NULL;)
		*s = ' ';
	return to;
}

static size_t
width_of(const char *s)
{
	size_t width = 0;

	for (; *s != '\0'; s++)
		width += (*s & 0xc0) != 0x80;
	return width;
}

static void
add_cell(struct table *t, size_t column, const char *text)
{
	t->widths[column] = MAXIMUM(t->widths[column], width_of(text));
	buf_put(&t->cells, text, strlen(text) + 1);
}

static void
print_block(struct table *t)
{
	const char *s = (const char *)t->cells.data;

	t->failed |= t->cells.failed;
	for (; !t->failed && t->rows > 0; t->rows--) {
		for (size_t i = 0; i < t->columns; i++, s += strlen(s) + 1) {
			fputs(s, stdout);
			if (i + 1 < t->columns)
				printf("%*s",
				    (int)(t->widths[i] - width_of(s) + 2), "");
		}
		putchar('\n');
	}
	buf_reset(&t->cells);
}

static void
add_heading(struct table *t, struct cursor record)
{
	char name[CELL_SIZE];
	struct field f;

	while (t->columns < COLUMNS_MAX && field_next(&record, &f)) {
		text_escape(name, sizeof(name), f.name, strlen(f.name), "");
		for (char *s = name; *s != '\0'; s++)
			*s = (char)toupper((unsigned char)*s);
		add_cell(t, t->columns++, name);
	}
	t->rows++;
}

void
table_row(struct table *t, struct cursor record)
{
	char text[CELL_SIZE];
	struct field f;

	if (t->columns == 0)
		add_heading(t, record);
	for (size_t i = 0; i < t->columns; i++)
		add_cell(t, i,
		    field_next(&record, &f) ? cell_text(&f, text) : "-");
	if (++t->rows >= BLOCK_ROWS)
		print_block(t);
}

void
table_end(struct table *t)
{
	print_block(t);
	buf_free(&t->cells);
	*t = (struct table){ .failed = t->failed };
}

void
table_pairs(struct cursor record)
{
	char text[CELL_SIZE], label[64];
	struct field f;

	while (field_next(&record, &f)) {
		strlcat(cell_label(f.name, label, sizeof(label)), ":",
		    sizeof(label));
		printf("%-*s %s\n", LABEL_WIDTH, label, cell_text(&f, text));
	}
}
