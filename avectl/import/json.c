#include <stdio.h>

#include "avectl/import/json.h"

#define DEPTH_MAX 32

struct place
node_place(const struct node *n)
{
	return source_place(n->source, "%s: %s", n->file, n->path);
}

static void
expect(struct node *n, struct json_object *value, enum json_type type)
{
	n->value = NULL;
	if (value != NULL && !json_object_is_type(value, type))
		source_fault(n->source, node_place(n), "expected a JSON %s",
		    json_type_to_name(type));
	else if (value != NULL && type == json_type_string &&
	    strlen(json_object_get_string(value)) !=
		(size_t)json_object_get_string_len(value))
		source_fault(n->source, node_place(n), "the text holds a NUL");
	else
		n->value = value;
}

struct node
node_member(const struct node *parent, const char *name, enum json_type type)
{
	struct node n = *parent;

	strlcat(n.path, ".", sizeof(n.path));
	strlcat(n.path, name, sizeof(n.path));
	expect(&n, json_object_object_get(parent->value, name), type);
	return n;
}

bool
node_next(const struct node *array, size_t *at, enum json_type type,
    struct node *item)
{
	size_t len = strlen(array->path);

	if (array->value == NULL ||
	    *at >= json_object_array_length(array->value))
		return false;
	*item = *array;
	snprintf(item->path + len, sizeof(item->path) - len, "[%zu]", *at);
	expect(item, json_object_array_get_idx(array->value, (*at)++), type);
	return true;
}

const char *
node_text(const struct node *parent, const char *name)
{
	return json_object_get_string(node_member(parent, name,
	    json_type_string)
					  .value);
}

/*
 * Of two members with one name, json-c silently keeps the last. So the members
 * of each object in the text are counted, and compared with the tree's.
 */
struct census {
	struct tally {
		size_t line, members;
	} * objects;
	size_t count, cap, next;
};

static bool
count_members(struct census *c, const char *s)
{
	size_t open[DEPTH_MAX + 1] = { 0 }, depth = 0, line = 1;
	struct tally *grown;

	for (; *s != '\0'; s++) {
		if (*s == '"' || *s == '\'') {
			for (char quote = *s++; *s != quote; s++)
				if (*s == '\0' || (*s == '\\' && *++s == '\0'))
					return false;
		} else if (*s == '{') {
			grown = array_grow(c->objects, c->count, &c->cap,
			    sizeof(*grown));
			if (grown == NULL || depth > DEPTH_MAX)
				return false;
			c->objects = grown;
			grown[c->count].line = line;
			open[depth++] = c->count++;
		} else if (*s == ':' && depth > 0)
			c->objects[open[depth - 1]].members++;
		depth -= *s == '}' && depth > 0;
		line += *s == '\n';
	}
	return true;
}

/* Returns the line of the first object that lost a member, or 0. */
static size_t
find_repeat(struct census *c, struct json_object *value)
{
	struct json_object_iter member;
	size_t line = 0;

	if (json_object_is_type(value, json_type_array))
		for (size_t i = 0;
		     line == 0 && i < json_object_array_length(value); i++)
			line =
			    find_repeat(c, json_object_array_get_idx(value, i));
	if (!json_object_is_type(value, json_type_object) ||
	    c->next == c->count)
		return line;
	if (c->objects[c->next].members !=
	    (size_t)json_object_object_length(value))
		return c->objects[c->next].line;
	c->next++;
	json_object_object_foreachC(value, member)
		if ((line = find_repeat(c, member.val)) != 0)
			break;
	return line;
}

void
node_taken(const struct node *n)
{
	json_object_set_userdata(n->value, n->source, NULL);
}

static void
find_strays(const struct node *n)
{
	enum json_type type = json_object_get_type(n->value);
	struct json_object_iter member;
	struct node below;
	const char *text;

	for (size_t i = 0; type == json_type_array &&
	     node_next(n, &i,
		 json_object_get_type(json_object_array_get_idx(n->value, i)),
		 &below);)
		find_strays(&below);
	if (type == json_type_object) {
		json_object_object_foreachC(n->value, member) {
			below = node_member(n, member.key,
			    json_object_get_type(member.val));
			find_strays(&below);
		}
	} else if (type == json_type_string &&
	    json_object_get_userdata(n->value) == NULL &&
	    (text = strstr(json_object_get_string(n->value), "DHHC-")) !=
		NULL &&
	    key_lurks(text))
		source_fault(n->source, node_place(n),
		    "it is not clear whose key this is");
}

static bool
any_has(struct json_object *root, const char *list, const char *member)
{
	struct json_object *items = json_object_object_get(root, list);

	if (!json_object_is_type(items, json_type_array))
		return false;
	for (size_t i = 0; i < json_object_array_length(items); i++)
		if (json_object_object_get_ex(json_object_array_get_idx(items,
						  i),
			member, NULL))
			return true;
	return false;
}

static void
recognise(const struct node *root)
{
	struct node hosts;

	if (json_object_is_type(root->value, json_type_array))
		read_nvme_cli(root);
	else if (any_has(root->value, "hosts", "hostnqn")) {
		hosts = node_member(root, "hosts", json_type_array);
		read_nvme_cli(&hosts);
	} else if (any_has(root->value, "subsystems", "config"))
		read_spdk(root);
	else if (json_object_object_get_ex(root->value, "hosts", NULL))
		read_nvmetcli(root);
	else
		source_fault(root->source, node_place(root),
		    "this JSON is not from nvmetcli, nvme-cli or SPDK");
}

static struct json_object *
parse(struct source *s, struct place place, const char *text, size_t len)
{
	struct json_tokener *tokener = json_tokener_new_ex(DEPTH_MAX);
	struct json_object *root;
	enum json_tokener_error error;

	if (tokener == NULL) {
		s->exhausted = true;
		return NULL;
	}
	json_tokener_set_flags(tokener, JSON_TOKENER_STRICT);
	root = json_tokener_parse_ex(tokener, text, (int)len + 1);
	error = json_tokener_get_error(tokener);
	place.line = 1;
	for (size_t i = 0; root == NULL &&
	     i < MINIMUM(json_tokener_get_parse_end(tokener), len);
	     i++)
		place.line += text[i] == '\n';
	if (error == json_tokener_error_depth)
		source_fault(s, place,
		    "the JSON is nested deeper than the limit of %d",
		    DEPTH_MAX);
	else if (root == NULL)
		source_fault(s, place, "bad JSON: %s",
		    json_tokener_error_desc(error));
	json_tokener_free(tokener);
	return root;
}

void
read_json(struct source *s, const char *path, const char *text, size_t len)
{
	struct place place = source_place(s, "%s", path);
	struct node root = { s, path, parse(s, place, text, len), "$" };
	struct census census = { 0 };

	if (root.value == NULL)
		return;
	if (!count_members(&census, text))
		source_fault(s, place, "bad JSON, or out of memory");
	else if ((place.line = find_repeat(&census, root.value)) != 0)
		source_fault(s, place,
		    "conflict: this object has two members of one name");
	recognise(&root);
	find_strays(&root);
	free(census.objects);
	json_object_put(root.value);
}
