#include <sys/stat.h>

#include <err.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

#include "avectl/output.h"
#include "avectl/progress.h"
#include "common/util/text.h"

#define REMARKS_MAX (1 << 20)

static void
json_string(const char *s)
{
	struct buf b = { 0 };

	buf_json(&b, s);
	if (b.failed)
		errx(1, "out of memory");
	fwrite(b.data, 1, b.len, stdout);
	buf_free(&b);
}

static void
json_words(const char *s)
{
	char word[CTL_TEXT_MAX + 1];
	size_t len;

	putchar('[');
	for (; *s != '\0'; s += len + (s[len] != '\0')) {
		len = strcspn(s, " ");
		strlcpy(word, s, MINIMUM(len + 1, sizeof(word)));
		json_string(word);
		if (s[len] != '\0' && s[len + 1] != '\0')
			fputs(", ", stdout);
	}
	putchar(']');
}

static void
json_field(const struct field *f)
{
	char text[CELL_SIZE];

	json_string(f->name);
	fputs(": ", stdout);
	if (f->type == FIELD_NULL)
		fputs("null", stdout);
	else if (f->type == FIELD_BOOL)
		fputs(f->number ? "true" : "false", stdout);
	else if (f->type == FIELD_SPAN)
		printf("%lld", (long long)f->number);
	else if (f->type == FIELD_TEXT)
		json_string(f->text);
	else if (f->type == FIELD_WORDS)
		json_words(f->text);
	else if (f->type == FIELD_TIME)
		json_string(cell_text(f, text));
	else
		fputs(cell_text(f, text), stdout);
}

static void
json_member(struct output *o)
{
	fputs(o->members++ == 0 ? "{\n  " : ",\n  ", stdout);
}

static void
json_item(struct output *o)
{
	printf("%c\n%s", o->items++ == 0 ? '[' : ',',
	    o->shape == SHAPE_ARRAY ? "  " : "    ");
}

static void
json_record(struct output *o, struct cursor record)
{
	bool item = o->listing || o->shape == SHAPE_ARRAY;
	const char *separator = "";
	struct field f;

	if (item) {
		json_item(o);
		putchar('{');
	}
	for (; field_next(&record, &f); separator = ", ") {
		if (item)
			fputs(separator, stdout);
		else
			json_member(o);
		json_field(&f);
	}
	if (item)
		putchar('}');
}

static void
text_record(struct output *o, struct cursor record)
{
	char name[sizeof(o->list)];

	if (!o->listing && o->shape == SHAPE_OBJECT) {
		if (o->items > 0)
			putchar('\n');
		o->items = 0;
		o->members++;
		table_pairs(record);
		return;
	}
	if (o->items++ == 0 && o->listing)
		printf("%s%s:\n", o->members++ > 0 ? "\n" : "",
		    cell_label(o->list, name, sizeof(name)));
	table_row(&o->table, record);
}

void
output_begin(struct output *o)
{
	static char buffer[1 << 16];

	setvbuf(stdout, buffer, _IOFBF, sizeof(buffer));
}

void
output_list(struct output *o, const char *name)
{
	table_end(&o->table);
	if (o->json && o->listing)
		fputs(o->items == 0 ? "[]" : "\n  ]", stdout);
	strlcpy(o->list, name, sizeof(o->list));
	if (!(o->listing = *name != '\0'))
		return;
	o->items = 0;
	if (o->json) {
		json_member(o);
		json_string(name);
		fputs(": ", stdout);
	}
}

void
output_record(struct output *o, struct cursor record)
{
	progress_end();
	if (o->json)
		json_record(o, record);
	else if (o->shape != SHAPE_QUIET)
		text_record(o, record);
}

void
output_fields(struct output *o, struct buf *b)
{
	o->table.failed |= b->failed;
	output_record(o, CURSOR(b->data, b->len));
	buf_free(b);
}

static void
complain(struct output *o, const char *prefix, const char *text)
{
	char safe[2 * CELL_SIZE];

	progress_pause();
	fprintf(stderr, "avectl: %s%s\n", prefix,
	    text_escape(safe, sizeof(safe), text, strlen(text), ""));
	progress_resume();
}

void
output_remark(struct output *o, bool fault, const char *fmt, ...)
{
	struct buf *kept = fault ? &o->faults : &o->warnings;
	char text[CTL_TEXT_MAX + 1];
	va_list ap;

	va_start(ap, fmt);
	vsnprintf(text, sizeof(text), fmt, ap);
	va_end(ap);
	complain(o, fault ? "" : "warning: ", text);
	if (o->json && kept->len < REMARKS_MAX)
		buf_str(kept, text);
}

static void
json_remarks(struct output *o, const char *name, const struct buf *kept)
{
	struct cursor c = CURSOR(kept->data, kept->len);

	if (c.left > 0)
		output_list(o, name);
	while (c.left > 0) {
		json_item(o);
		json_string(get_str(&c, CTL_TEXT_MAX));
	}
}

/* A listing that is cut short is still an array, which ends with the error. */
static void
json_end_array(struct output *o, const struct error *error)
{
	if (error != NULL) {
		json_item(o);
		fputs("{\"error\": ", stdout);
		json_string(error->text);
		printf(", \"code\": \"%s\"}", error_name(error->code));
	}
	puts(o->items == 0 ? "[]" : "\n]");
}

static void
json_end(struct output *o, const struct error *error)
{
	if (o->shape == SHAPE_ARRAY && (error == NULL || o->items > 0)) {
		json_end_array(o, error);
		return;
	}
	json_remarks(o, "warnings", &o->warnings);
	json_remarks(o, "faults", &o->faults);
	output_list(o, "");
	if (error != NULL) {
		json_member(o);
		json_field(&(struct field){
		    FIELD_TEXT, "error", error->text, 0 });
		json_member(o);
		json_field(&(struct field){
		    FIELD_TEXT, "code", error_name(error->code), 0 });
	}
	puts(o->members == 0 ? "{}" : "\n}");
}

int
output_sync(struct output *o)
{
	struct stat st;

	errno = ENOMEM;
	if (o->table.failed || fflush(stdout) == EOF || ferror(stdout) ||
	    fd_stat(STDOUT_FILENO, &st) == -1)
		return -1;
	return S_ISREG(st.st_mode) && fsync(STDOUT_FILENO) == -1 &&
		errno != EINVAL ?
	    -1 :
	    0;
}

int
output_end(struct output *o, const struct error *error)
{
	int failure = 0;

	progress_end();
	output_list(o, "");
	if (o->json)
		json_end(o, error);
	buf_free(&o->warnings);
	buf_free(&o->faults);
	if (fflush(stdout) == EOF || ferror(stdout))
		failure = errno != 0 ? errno : EIO;
	else if (o->table.failed)
		failure = ENOMEM;
	if (error != NULL && error->text[0] != '\0')
		complain(o, "", error->text);
	else if (failure != 0 && failure != EPIPE)
		complain(o, "standard output: ", strerror(failure));
	return failure != 0 ? -1 : 0;
}
