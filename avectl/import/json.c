#include <stdio.h>

#include "avectl/import/json.h"

struct place
node_place(const struct node *n)
{
	return (struct place){ n->document->file, n->path, 0 };
}

struct place
document_place(const struct document *d, const char *at)
{
	struct place place = { d->file, NULL, 1 };

	for (const char *s = d->text; s < at; s++)
		place.line += *s == '\n';
	return place;
}

void
node_expect(struct node *n, char *value, enum node_type type)
{
	n->value = NULL;
	if (value == NULL || strncmp(value, "null", 4) == 0)
		return;
	if (type == NODE_ANY || *value == (char)type)
		n->value = value;
	else if (!n->document->quiet)
		source_fault(n->document->source, node_place(n),
		    "expected a JSON %s",
		    type == NODE_STRING	   ? "string" :
			type == NODE_ARRAY ? "array" :
					     "object");
}

/* Returns a member's value. A duplicate member is a fault. */
static char *
find_member(const struct node *n, const char *wanted)
{
	struct document *d = n->document;
	char text[JSON_TEXT_SIZE], *found = NULL, *value;

	if (n->value == NULL || *n->value != NODE_OBJECT)
		return NULL;
	for (char *name = jsontext_first(n->value); name != NULL;
	     name = jsontext_next(value)) {
		value = jsontext_value(name);
		if (jsontext_string(name, text) != NULL ||
		    strcmp(text, wanted) != 0)
			continue;
		if (found != NULL && !d->repeats)
			source_fault(d->source, document_place(d, n->value),
			    "conflict: this object has two members of one "
			    "name");
		d->repeats |= found != NULL;
		found = value;
	}
	return found;
}

static struct node
below(const struct node *parent, const char *name)
{
	struct node n = *parent;

	strlcat(n.path, ".", sizeof(n.path));
	strlcat(n.path, name, sizeof(n.path));
	return n;
}

struct node
node_member(const struct node *parent, const char *name, enum node_type type)
{
	struct node n = below(parent, name);

	node_expect(&n, find_member(parent, name), type);
	return n;
}

bool
node_has(const struct node *parent, const char *name)
{
	const char *value = find_member(parent, name);

	return value != NULL && strncmp(value, "null", 4) != 0;
}

bool
node_is_array(const struct node *n)
{
	return n->value != NULL && *n->value == NODE_ARRAY;
}

bool
node_next(const struct node *array, struct walk *w, enum node_type type,
    struct node *item)
{
	size_t len = strlen(array->path);
	char *next;

	if (!node_is_array(array) || array->document->source->exhausted)
		return false;
	next = w->last == NULL ? jsontext_first(array->value) :
				 jsontext_next(w->last);
	if (next == NULL)
		return false;
	*item = *array;
	snprintf(item->path + len, sizeof(item->path) - len, "[%zu]",
	    w->count++);
	node_expect(item, w->last = next, type);
	return true;
}

const char *
node_string(const struct node *n, char *to)
{
	const char *why;

	if (n->value == NULL)
		return NULL;
	if ((why = jsontext_string(n->value, to)) == NULL)
		return to;
	if (!n->document->quiet)
		source_fault(n->document->source, node_place(n), "%s", why);
	return NULL;
}

const char *
node_text(const struct node *parent, const char *name, char *to)
{
	struct node n = node_member(parent, name, NODE_STRING);

	return node_string(&n, to);
}

void
node_wipe(const struct node *n)
{
	memset(n->value + 1, ' ', jsontext_span(n->value) - 2);
}

/* How the keys begin that the source is read for. */
static const char *
key_prefix(const struct node *n)
{
	return n->document->source->tls ? "NVMeTLSkey-" : "DHHC-";
}

/* False if no string within the value can hold such a key. */
static bool
may_hold_key(const struct node *n)
{
	size_t len = jsontext_span(n->value);

	return memmem(n->value, len, key_prefix(n), strlen(key_prefix(n))) !=
	    NULL ||
	    memmem(n->value, len, "\\u00", 4) != NULL;
}

static void
check_string(const struct node *n, char *string)
{
	char text[JSON_TEXT_SIZE], *end = string + jsontext_span(string) - 1;
	const char *s = jsontext_string(string, text) == NULL ? text : string;

	*end = '\0';
	if ((s = strstr(s, key_prefix(n))) != NULL && key_lurks(s))
		source_fault(n->document->source, node_place(n),
		    "it is not clear whose key this is");
	*end = '"';
	explicit_bzero(text, MINIMUM((size_t)(end - string), sizeof(text)));
}

void
node_report_unread(const struct node *n)
{
	char text[JSON_TEXT_SIZE];
	struct node child;

	if (n->value == NULL || !may_hold_key(n))
		return;
	if (*n->value == NODE_STRING)
		check_string(n, n->value);
	for (struct walk w = { 0 }; node_next(n, &w, NODE_ANY, &child);)
		node_report_unread(&child);
	if (*n->value != NODE_OBJECT)
		return;
	for (char *name = jsontext_first(n->value); name != NULL;
	     name = jsontext_next(child.value)) {
		check_string(n, name);
		child =
		    below(n, jsontext_string(name, text) == NULL ? text : "?");
		child.value = jsontext_value(name);
		node_report_unread(&child);
	}
}
