#include "aved/replicator/view.h"

static size_t
find_node(const struct view *v, const char *name)
{
	size_t i = 0;

	while (i < v->nnodes && strcmp(v->nodes[i].name, name) != 0)
		i++;
	return i;
}

const struct node *
view_node(const struct view *v, const char *name)
{
	size_t i = find_node(v, name);

	return i < v->nnodes ? &v->nodes[i] : NULL;
}

bool
node_has_report(const struct node *n, const void *report, size_t len)
{
	return n->len == len &&
	    (len == 0 || memcmp(n->report, report, len) == 0);
}

uint64_t
snapshot_generation(const struct buf *value)
{
	struct label l;

	return label_decode(&l, BLOB_SNAPSHOT, value) == 0 ? l.generation : 0;
}

static uint64_t
run_of(const struct pair *p)
{
	return p->value.len == 8 ? load_le(p->value.data, 8) : 0;
}

static void
change_node(struct view *v, const char *name, const struct pair *p, bool life)
{
	size_t i = find_node(v, name);
	struct node *n;

	if (!node_name_valid(name) || (i == v->nnodes && p->removed))
		return;
	if (i == nitems(v->nodes)) {
		v->too_many_nodes = true;
		return;
	}
	n = &v->nodes[i];
	if (i == v->nnodes) {
		memset(n, 0, sizeof(*n));
		strlcpy(n->name, name, sizeof(n->name));
		v->nnodes++;
	}
	if (life) {
		n->live = !p->removed;
		n->run = run_of(p);
		n->lease = p->lease;
	} else {
		/* A truncated report will fail the verifier's check. */
		n->reported = !p->removed;
		n->len =
		    p->removed ? 0 : MINIMUM(p->value.len, sizeof(n->report));
		if (n->len > 0)
			memcpy(n->report, p->value.data, n->len);
	}
	if (!n->live && !n->reported && i < --v->nnodes)
		*n = v->nodes[v->nnodes];
}

/* Markers that do not fit are seen once the others have been swept. */
static void
change_marker(struct view *v, const char *blob, const struct pair *p)
{
	size_t i = 0;

	while (i < v->nmarkers && strcmp(v->markers[i].blob.text, blob) != 0)
		i++;
	if (p->removed) {
		if (i < v->nmarkers && i < --v->nmarkers)
			v->markers[i] = v->markers[v->nmarkers];
	} else if (i < nitems(v->markers) && name_is_blob(blob)) {
		v->nmarkers += i == v->nmarkers;
		name_format(&v->markers[i].blob, "%s", blob);
		v->markers[i].run = run_of(p);
		v->markers[i].created = p->created;
	}
}

static void
change(struct view *v, const struct pair *p)
{
	static const struct buf none;
	const struct buf *value = p->removed ? &none : &p->value;
	const char *name = p->name.text, *rest;

	if (strcmp(name, KEY_HEAD) == 0)
		head_set(&v->head, value);
	else if (strcmp(name, KEY_TIP) == 0)
		head_set(&v->tip, value);
	else if (strcmp(name, KEY_SNAPSHOT) == 0)
		v->snapshot = snapshot_generation(value);
	else if ((rest = name_below(name, KEY_LIVE)) != NULL)
		change_node(v, rest, p, true);
	else if ((rest = name_below(name, KEY_REPORT)) != NULL)
		change_node(v, rest, p, false);
	else if ((rest = name_below(name, KEY_UPLOAD)) != NULL)
		change_marker(v, rest, p);
}

void
view_read(struct view *v, const struct answer *a)
{
	v->revision = a->revision;
	v->head.len = v->tip.len = 0;
	v->snapshot = 0;
	v->nnodes = v->nmarkers = 0;
	v->too_many_nodes = false;
	for (size_t i = 0; i < a->count; i++)
		change(v, &a->pairs[i]);
}

void
view_follow(struct view *v, const struct answer *a)
{
	int64_t known = v->revision;

	for (size_t i = 0; i < a->count; i++) {
		if (a->pairs[i].modified <= known)
			continue;
		change(v, &a->pairs[i]);
		v->revision = MAXIMUM(v->revision, a->pairs[i].modified);
	}
}
