#include <stdarg.h>
#include <stdio.h>

#include "avectl/import/faults.h"
#include "common/util/index.h"

#define JSON_FAULTS_MAX (1 << 20)

static const char *
redacted(const char *name)
{
	return key_lurks(name) ? "(a name with a key in it)" : name;
}

const char *
place_text(char *to, struct place place)
{
	if (place.path != NULL)
		snprintf(to, PLACE_SIZE, "%s: %s", redacted(place.file),
		    redacted(place.path));
	else if (place.line > 0)
		snprintf(to, PLACE_SIZE, "%s:%zu", redacted(place.file),
		    place.line);
	else
		strlcpy(to, redacted(place.file), PLACE_SIZE);
	return to;
}

static uint64_t
hash_of(const char *text)
{
	return index_hash(0, text, strlen(text));
}

static void
write_range(struct fault_group *g)
{
	char range[48];

	snprintf(range, sizeof(range), g->to > g->from ? " %zu-%zu" : " %zu",
	    g->from, g->to);
	if (strlen(g->lines) + strlen(range) >= sizeof(g->lines))
		g->partial = true;
	else if (g->from > 0)
		strlcat(g->lines, range, sizeof(g->lines));
	g->from = g->to = 0;
}

static void
join_group(struct fault_group *g, struct place place)
{
	g->more++;
	if (place.line == 0 || hash_of(place.file) != g->file)
		g->partial = true;
	else if (g->from > 0 && place.line == g->to + 1)
		g->to++;
	else {
		write_range(g);
		g->from = g->to = place.line;
	}
}

static void
hold(struct faults *f, uint64_t kind, struct place place, const char *text)
{
	struct fault_group *g;

	for (g = f->groups; g < f->groups + f->ngroups; g++) {
		if (g->kind == kind) {
			join_group(g, place);
			return;
		}
	}
	if (f->ngroups == FAULT_GROUPS) {
		f->ungrouped++;
		return;
	}
	f->ngroups++;
	*g = (struct fault_group){ .kind = kind, .file = hash_of(place.file) };
	place_text(g->first, place);
	strlcat(g->first, ": ", sizeof(g->first));
	strlcat(g->first, text, sizeof(g->first));
}

void
faults_add(struct faults *f, struct output *out, struct place place,
    const char *fmt, ...)
{
	char text[PLACE_SIZE - 2], whole[CTL_TEXT_MAX + 1];
	va_list ap;

	va_start(ap, fmt);
	vsnprintf(text, sizeof(text), fmt, ap);
	va_end(ap);
	if (f->count++ < FAULTS_IN_FULL) {
		output_error(out, "%s: %s", PLACE_TEXT(place), text);
		return;
	}
	/* Faults that differ only in the names that they quote are alike. */
	hold(f, hash_of(strcmp(fmt, "%s") == 0 ? text : fmt), place, text);
	/* A program that reads the JSON is given each one. */
	if (out->json && out->faults.len < JSON_FAULTS_MAX) {
		snprintf(whole, sizeof(whole), "%s: %s", PLACE_TEXT(place),
		    text);
		buf_str(&out->faults, whole);
	}
}

static void
print_group(struct fault_group *g, struct output *out)
{
	write_range(g);
	if (g->more == 0)
		output_error(out, "%s", g->first);
	else if (g->lines[0] == '\0')
		output_error(out, "%s (and %zu more like it)", g->first,
		    g->more);
	else
		output_error(out, "%s (and %zu more like it, at lines%s%s)",
		    g->first, g->more, g->lines,
		    g->partial ? " and elsewhere" : "");
}

void
faults_flush(struct faults *f, struct output *out)
{
	bool json = out->json;

	/* The JSON has these faults already. */
	out->json = false;
	for (size_t i = 0; i < f->ngroups; i++)
		print_group(&f->groups[i], out);
	if (f->ungrouped > 0)
		output_error(out, "errors of other kinds, which -j lists: %zu",
		    f->ungrouped);
	out->json = json;
	f->ngroups = f->ungrouped = 0;
}
