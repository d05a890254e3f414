/*
 * Finds the owner of each key in a row. Keys and NQNs are recognised in any
 * column, and the header says which side each is on. Ambiguity is an error.
 */
#include "avectl/import/ambiguity.h"
#include "avectl/import/row.h"

#define SEVERAL_NQNS                                                         \
	"the row has several NQNs; head the owner's column \"nqn\" and any " \
	"other \"peer\", or head the secret's \"host secret\" or "           \
	"\"controller secret\""

#define NO_TLS_HOST                                                           \
	"a TLS key belongs to a host; head its column \"host nqn\", and any " \
	"subsystem's \"subsystem nqn\""

#define PEER_UNNAMED "the secret is for one peer, but no NQN names that peer"
#define OTHER_SIDE                                                         \
	"another cell says that the secret may be the other side's; give " \
	"each side's secrets a headed column"

/* A role in the row, and how many different cells could have it. */
struct name {
	const char *text;
	size_t count;
};

struct reading {
	const struct row *row;
	const struct columns *columns; /* none if the header does not fit */
	struct name host, subsystem, peer;
	struct name exact, other; /* headed "nqn"; headed anything else */
	unsigned unnamed;	  /* sides whose cell is filled, with no NQN */
	unsigned remarks;	  /* the label of its other cells */
	bool peer_unnamed;	  /* a peer's cell is filled, with no NQN */
	size_t others;		  /* cells that are neither key nor name */
};

/* To whom a key goes. Without an NQN, it is skipped. */
struct owner {
	const char *nqn, *peer;
	enum peer_scope peer_scope;
};

bool
is_nqn(const char *cell)
{
	return strncasecmp(cell, "nqn.", 4) == 0;
}

static bool
is_exact(unsigned label)
{
	return label == (LABEL_NQN | LABEL_BARE);
}

const char *
row_odd_name(const struct row *r, const struct header *h)
{
	const struct columns *c = header_match(h, r);
	size_t found = 0, count = 0;
	const char *cell;

	for (size_t i = 0; c != NULL && i < c->count; i++) {
		if ((c->labels[i] & (LABEL_NQN | LABEL_PEER)) != LABEL_NQN)
			continue;
		found = i;
		count = is_exact(c->labels[i]) ? 1 : count + 1;
		if (is_exact(c->labels[i]))
			break;
	}
	if (count != 1 || found >= r->count)
		return NULL;
	cell = r->cells[found];
	return *cell == '\0' || r->keyed[found] ? NULL : cell;
}

static void
note(struct name *n, const char *text)
{
	n->count += n->count == 0 || strcmp(n->text, text) != 0;
	n->text = text;
}

static bool
is_peer(const struct reading *g, unsigned label, const char *cell)
{
	/* A column such as "peer address" names no peer. */
	if ((label & (LABEL_PEER | LABEL_KEY)) == LABEL_PEER)
		return (label & (LABEL_BARE | LABEL_NQN)) ||
		    strcasestr(cell, "nqn.") != NULL;
	return (label & LABEL_PARTNER) && is_nqn(cell) &&
	    columns_have(g->columns, LABEL_NQN | LABEL_BARE, LABEL_SIDES);
}

static bool
means_all(const char *cell)
{
	return strcmp(cell, "-") == 0 || strcmp(cell, "*") == 0 ||
	    strcasecmp(cell, "any") == 0 || strcasecmp(cell, "all") == 0;
}

static bool
holds_several(const char *cell)
{
	for (const char *s = cell; (s = strcasestr(s + 1, "nqn.")) != NULL;)
		if (strchr(SEPARATORS " \n", s[-1]) != NULL)
			return true;
	return false;
}

static const char *
sort_name(struct reading *g, unsigned label, const char *cell)
{
	if (strchr(SEPARATORS, cell[strlen(cell) - 1]) != NULL)
		return "the row mixes separators";
	if (holds_several(cell))
		return "a cell holds several NQNs; give each a row";
	if (is_peer(g, label, cell)) {
		if (!means_all(cell))
			note(&g->peer, cell);
		if (!is_nqn(cell) &&
		    (strchr(cell, ' ') != NULL ||
			g->row->count > g->columns->count) &&
		    !means_all(cell))
			return PEER_UNNAMED;
	} else if ((label & LABEL_FORMER) &&
	    columns_have(g->columns, LABEL_NQN | LABEL_BARE, LABEL_SIDES)) {
		/* In a short row, this may be the peer's cell. */
		if (columns_have_from(g->columns, g->row->count, LABEL_PEER))
			return SEVERAL_NQNS;
	} else if ((label & LABEL_SIDES) == LABEL_HOST)
		note(&g->host, cell);
	else if ((label & LABEL_SIDES) == LABEL_SUBSYSTEM)
		note(&g->subsystem, cell);
	else
		note(is_exact(label) ? &g->exact : &g->other, cell);
	return NULL;
}

/* True for such as "[NQN]" or "only for NQN", but not "replaces NQN". */
static bool
wraps_nqn(const char *cell)
{
	const char *s = strcasestr(cell, "nqn.2");

	return s != NULL && s > cell && strchr(" [(<'=:>", s[-1]) != NULL &&
	    !(label_of(cell) & LABEL_FORMER);
}

/* True for such as "testsub1", but not "n/a", "any" or "none". */
static bool
is_short_name(const char *cell)
{
	return may_be_name(cell) && !means_all(cell) &&
	    strcasecmp(cell, "none") != 0 && strpbrk(cell, " /") == NULL;
}

/* True for a short name under a heading such as "host nqn" or "subsysnqn". */
static bool
is_headed_name(const struct reading *g, size_t column)
{
	const struct columns *c = g->columns;
	unsigned label = label_at(c, column) & ~(unsigned)LABEL_CONTROLLER;

	/* If no heading names the owner, the row's one full NQN does. */
	if (!columns_have(c, LABEL_KEY | LABEL_HOST, 0) &&
	    !columns_have(c, LABEL_KEY | LABEL_SUBSYSTEM, 0) &&
	    !columns_have(c, LABEL_NQN | LABEL_BARE, LABEL_SIDES))
		return false;
	return (label == (LABEL_NQN | LABEL_HOST) ||
		   label == (LABEL_NQN | LABEL_SUBSYSTEM)) &&
	    c->qualifiers[column] == 0 && g->row->count <= c->count &&
	    is_short_name(g->row->cells[column]);
}

/* Sorts the cells that are not keys by what they name. Returns any fault. */
static const char *
sort_cells(struct reading *g, const char *odd_name)
{
	const struct row *r = g->row;
	const char *fault = NULL;

	for (size_t i = 0; fault == NULL && i < r->count; i++) {
		const char *cell = r->cells[i];
		unsigned label = label_at(g->columns, i);

		if (*cell == '\0' || r->keyed[i])
			continue;
		if ((is_nqn(cell) &&
			!((label & LABEL_NOTE) && strchr(cell, ' '))) ||
		    cell == odd_name || is_headed_name(g, i) ||
		    is_peer(g, label, cell))
			fault = sort_name(g, label, cell);
		else if (!(label & (LABEL_NOTE | LABEL_FORMER)) &&
		    wraps_nqn(cell))
			fault = "an NQN must stand alone in its column, unless "
				"that is headed \"notes\"";
		else if (is_option(cell) && i + 1 < r->count &&
		    (is_nqn(r->cells[i + 1]) || r->keyed[i + 1]))
			fault = "this is a command line, not a row of the list";
		else {
			g->others++;
			g->peer_unnamed |= !means_all(cell) &&
			    (label & (LABEL_PEER | LABEL_KEY)) == LABEL_PEER;
			if (!(label & LABEL_KEY) && !means_all(cell))
				g->unnamed |= label & LABEL_SIDES;
			if (strlen(cell) <= REMARK_MAX &&
			    (r->separator == ' ' ||
				label_of(cell) & (LABEL_BARE | LABEL_KEY)))
				g->remarks |= label_of(cell);
		}
	}
	return fault;
}

static void
choose_peer(const struct reading *g, unsigned side, const char *facing,
    struct owner *o)
{
	o->peer = g->peer.count > 0 ? g->peer.text : facing;
	if (g->peer.count > 0)
		o->peer_scope = PEER_PINNED;
	else if (facing != NULL)
		o->peer_scope = PEER_NAMED;
	else
		o->peer_scope =
		    g->unnamed & ~side & LABEL_SIDES ? PEER_UNKNOWN : PEER_ALL;
}

/* The one NQN that no heading puts on a side, or NULL. */
static const char *
plain_name(const struct reading *g)
{
	if (g->exact.count > 0)
		return g->exact.text;
	return g->other.count == 1 ? g->other.text : NULL;
}

static const char *
host_owner(const struct reading *g, struct owner *o)
{
	const char *facing = g->subsystem.text;

	if ((o->nqn = g->host.text) != NULL && facing == NULL)
		facing = g->exact.text;
	/* Beside "hostnqn" or "traddr", "nqn" is nvme-cli's subsystem. */
	if (o->nqn == NULL &&
	    !columns_have(g->columns, LABEL_PORT, LABEL_HOST) &&
	    !columns_have(g->columns, LABEL_HOST | LABEL_NQN, LABEL_KEY))
		o->nqn = plain_name(g);
	if (o->nqn == NULL &&
	    columns_have(g->columns, LABEL_HOST | LABEL_NQN, LABEL_KEY))
		return "no host's NQN is named: its cell is empty, or holds "
		       "neither an NQN nor a name of one word";
	if (o->nqn == NULL)
		return "the secret is headed as a host's, and no host's NQN is "
		       "named; head the host's column \"host nqn\", or the "
		       "subsystem's own secret "
		       "\"controller secret\"";
	choose_peer(g, LABEL_HOST, facing, o);
	return NULL;
}

static const char *
subsystem_owner(const struct reading *g, struct owner *o)
{
	const char *facing = g->host.text;
	const struct columns *c = g->columns;

	if ((o->nqn = g->subsystem.text) != NULL && facing == NULL)
		facing = g->exact.text;
	if (o->nqn == NULL && g->host.count > 0 &&
	    !columns_have(c, LABEL_SUBSYSTEM | LABEL_NQN, LABEL_KEY))
		o->nqn = g->exact.text;
	choose_peer(g, LABEL_SUBSYSTEM, facing, o);
	/* A host's row names no subsystem, so the secret is skipped. */
	if (o->nqn != NULL ||
	    (g->peer.count == 0 &&
		(g->host.count > 0 ||
		    columns_have(c, LABEL_KEY, LABEL_SUBSYSTEM))))
		return NULL;
	return "the secret is headed as a controller's, but no NQN is headed "
	       "as a subsystem's; head its column \"subsystem\"";
}

static const char *
plain_owner(const struct reading *g, struct owner *o)
{
	size_t all = g->host.count + g->subsystem.count + g->other.count;
	const struct columns *c = g->columns;

	if (g->exact.count == 0 && all > 1)
		return SEVERAL_NQNS;
	if (g->exact.count > 0) {
		if (g->host.count > 0 ||
		    columns_have(c, LABEL_HOST | LABEL_NQN,
			LABEL_KEY | LABEL_PEER))
			return SEVERAL_NQNS;
		o->nqn = g->exact.text;
		choose_peer(g, LABEL_HOST, g->subsystem.text, o);
		return NULL;
	}
	if (g->subsystem.count > 0 && columns_have(c, LABEL_HOST, LABEL_KEY))
		return "the secret may be the host's, whose NQN is not given; "
		       "if "
		       "it is the subsystem's own, head it \"controller "
		       "secret\"";
	o->nqn = g->host.count > 0 ? g->host.text :
	    g->subsystem.count > 0 ? g->subsystem.text :
				     g->other.text;
	choose_peer(g, g->subsystem.count > 0 ? LABEL_SUBSYSTEM : LABEL_HOST,
	    NULL, o);
	return NULL;
}

/* True if a cell such as "ctrl key" says that the key is another side's. */
static bool
contradicted(const struct reading *g, const char *nqn)
{
	if (nqn == g->subsystem.text)
		return (g->remarks & LABEL_SIDES) == LABEL_HOST;
	return (g->remarks & LABEL_SUBSYSTEM) &&
	    ((g->remarks & LABEL_KEY) ||
		((g->remarks & LABEL_BARE) &&
		    (nqn == g->host.text || (g->remarks & LABEL_CONTROLLER))));
}

static const char *
find_owner(const struct reading *g, const struct header *h, unsigned label,
    struct owner *o)
{
	unsigned side = label & LABEL_SIDES;
	const char *fault;

	*o = (struct owner){ NULL, NULL, PEER_ALL };
	if (side == LABEL_SIDES || (label & LABEL_PEER))
		return "the secret's heading could mean either side; head it "
		       "\"host secret\" or \"controller secret\"";
	if (!(label & (LABEL_KEY | LABEL_SIDES)) && header_redirects(h))
		return "the secret is in a column that is not headed as one";
	if (side == 0 &&
	    columns_have(g->columns, LABEL_KEY | LABEL_SUBSYSTEM, 0))
		side = LABEL_HOST;
	if (side != 0)
		return (side == LABEL_HOST ? host_owner : subsystem_owner)(g,
		    o);
	if ((fault = plain_owner(g, o)) == NULL && contradicted(g, o->nqn))
		return OTHER_SIDE;
	return fault;
}

/* Checks what else the list says of a key that has found an owner. */
static const char *
check_owner(const struct reading *g, const struct header *h, size_t key,
    const char *nqn)
{
	const struct row *r = g->row;
	size_t owner = 0;

	while (owner < r->count && r->cells[owner] != nqn)
		owner++;
	if (heading_is_ambiguous(r, g->columns, key, owner))
		return "the secret's heading does not say whose it is; head it "
		       "\"secret\", \"host secret\" or \"controller secret\"";
	if (nqn == g->subsystem.text)
		return NULL;
	if (!(label_at(g->columns, key) & LABEL_HOST) &&
	    (h->title &
		(nqn == g->host.text ? LABEL_SUBSYSTEM : LABEL_CONTROLLER)))
		return "a title speaks of controller secrets, but no NQN is "
		       "headed as a subsystem's; head its column \"subsystem\"";
	return tag_is_ambiguous(r, g->columns, key, nqn == g->host.text) ?
	    OTHER_SIDE :
	    NULL;
}

/* Checks that the keys stand alone, and that no two compete for one owner. */
static const char *
check_keys(const struct reading *g)
{
	const char *seen[KEY_PSK + 1][LABEL_SIDES + 1] = { { NULL } }, **slot;
	const struct row *r = g->row;
	enum key_kind kind;
	bool secret = false;

	for (size_t i = 0; i < r->count; i++) {
		const char *cell = r->cells[i];

		if (!r->keyed[i])
			continue;
		if ((kind = key_sniff(cell, strlen(cell))) == KEY_ANY)
			return "a key must stand alone in its column";
		if (r->separator == ' ' && i > 0 && !r->keyed[i - 1] &&
		    strlen(r->cells[i - 1]) > 1 &&
		    strchr(":=", strchr(r->cells[i - 1], '\0')[-1]) != NULL)
			return "this is a setting, not a row of the list";
		slot = &seen[kind][label_at(g->columns, i) & LABEL_SIDES];
		if (*slot != NULL && strcmp(*slot, cell) != 0)
			return "the row has two keys of one kind; give each "
			       "NQN a row";
		*slot = cell;
		secret |= kind == KEY_SECRET;
	}
	return secret || r->source->tls ? NULL :
					  "the row has an NQN but no secret";
}

static bool
differ(const struct name *a, const struct name *b)
{
	return a->count > 0 && b->count > 0 && strcmp(a->text, b->text) != 0;
}

/* Every NQN needs a role: one that was passed over might be the only peer. */
static const char *
check_names(const struct reading *g)
{
	const struct row *r = g->row;

	if (g->host.count > 1 || g->subsystem.count > 1 || g->peer.count > 1 ||
	    g->exact.count > 1 || g->other.count > 1 ||
	    differ(&g->other, &g->exact) ||
	    (differ(&g->exact, &g->host) && differ(&g->exact, &g->subsystem)) ||
	    (g->exact.count == 0 && g->other.count > 0 &&
		g->host.count + g->subsystem.count > 0))
		return SEVERAL_NQNS;
	for (size_t i = 0; g->other.count > 0 && i < r->count; i++)
		if (*r->cells[i] == '\0' && g->exact.count == 0 &&
		    (label_at(g->columns, i) &
			(LABEL_NQN | LABEL_PEER | LABEL_FORMER)) == LABEL_NQN)
			return "the row's NQN is not in the column headed for "
			       "it";
	return g->peer_unnamed && g->peer.count == 0 ? PEER_UNNAMED : NULL;
}

static const char *
check_row(struct reading *g, const struct header *h)
{
	const struct row *r = g->row;
	const char *odd = row_odd_name(r, h), *fault;
	bool misnamed = odd != NULL && !is_nqn(odd);

	/* Only a header can vouch for a name of unusual form. */
	if (odd != NULL && (*odd == '#' || strcasestr(odd, "nqn.") != NULL))
		odd = NULL;
	for (size_t i = 0; odd != NULL && i < r->count; i++)
		if (is_nqn(r->cells[i]) &&
		    !(label_at(g->columns, i) & LABEL_PEER) &&
		    !((label_at(g->columns, i) & LABEL_SIDES) &&
			is_short_name(odd)))
			odd = NULL;
	if ((fault = check_keys(g)) != NULL ||
	    (fault = sort_cells(g, odd)) != NULL)
		return fault;
	if (h->line > 0 && g->columns->count == 0 &&
	    (header_redirects(h) || h->vague ||
		(g->others > 0 && columns_have(&h->phrases, LABEL_PEER, 0))))
		return "the row's columns do not match the header's, so the "
		       "secret's owner is not certain";
	if ((misnamed && odd == NULL) ||
	    g->host.count + g->subsystem.count + g->exact.count +
		    g->other.count ==
		0)
		return g->others == 0 ?
		    "the row has a key but no NQN; that column is empty or "
		    "missing" :
		    "the row has a key but no NQN (a name that does not "
		    "begin with \"nqn.\" needs a column headed \"nqn\")";
	return check_names(g);
}

static void
claim_cell(const struct row *r, size_t column, enum key_kind kind,
    const struct owner *o)
{
	const char *cell = r->cells[column];

	source_claim(r->source, r->place,
	    source_decode(r->source, r->place, cell, strlen(cell), kind),
	    o->nqn, o->peer_scope, o->peer);
}

static bool
holds(const struct row *r, size_t column, enum key_kind kind)
{
	const char *cell = r->cells[column];

	return key_sniff(cell, strlen(cell)) == kind && r->keyed[column];
}

/* True if a secret in another column would make this PSK one for the AVE. */
static bool
may_be_for_ave(const struct reading *g, size_t column)
{
	const struct columns *c = g->columns;

	if (g->host.count + g->subsystem.count + g->exact.count > 1 ||
	    (label_at(c, column) & LABEL_SUBSYSTEM))
		return false;
	for (size_t i = 0; i < c->count; i++)
		if (i != column && (c->labels[i] & LABEL_KEY))
			return true;
	return false;
}

/* A lone NQN may be a subsystem's, so the header must say that it is a host. */
static const char *
claim_tls_key(const struct reading *g, size_t column)
{
	const struct columns *c = g->columns;
	const struct row *r = g->row;
	struct owner o;

	if (host_owner(g, &o) != NULL ||
	    (g->host.count == 0 && o.peer == NULL &&
		!columns_have(c, LABEL_PEER, LABEL_KEY)))
		return NO_TLS_HOST;
	if (may_be_for_ave(g, column))
		return "this PSK may be one for the AVE; name its subsystem, "
		       "or list the TLS keys alone";
	if (column < c->count && c->qualifiers[column] != 0 &&
	    c->qualifiers[column] != qualifier_of("configured"))
		return "the key's heading may mean another key than a "
		       "configured PSK; if it is one, head it \"tls key\"";
	/* A key that is headed as the subsystem's is not for all of them. */
	if (o.peer_scope == PEER_ALL && (label_at(c, column) & LABEL_SUBSYSTEM))
		o.peer_scope = PEER_UNKNOWN;
	source_claim(r->source, r->place,
	    source_decode_tls(r->source, r->place, r->cells[column],
		TLS_DOUBTFUL),
	    o.nqn, o.peer_scope, o.peer);
	return NULL;
}

/* A PSK in a row for both sides, or for the other, is one between the two. */
static const char *
claim_psks(const struct reading *g, const char *nqn)
{
	const struct row *r = g->row;
	unsigned own = nqn == g->host.text ? LABEL_HOST :
	    nqn == g->subsystem.text	   ? LABEL_SUBSYSTEM :
					     0;
	bool both = (g->host.count > 0) + (g->subsystem.count > 0) +
		(own != 0 && g->exact.count > 0) >
	    1;
	const char *fault = NULL;

	for (size_t i = 0; fault == NULL && i < r->count; i++) {
		if (!holds(r, i, KEY_PSK))
			continue;
		if (nqn != NULL && !both &&
		    !(label_at(g->columns, i) &
			(own != 0 ? LABEL_SIDES & ~own : LABEL_SUBSYSTEM)))
			claim_cell(r, i, KEY_PSK,
			    &(struct owner){ nqn, NULL, PEER_ALL });
		else if (r->source->tls)
			fault = claim_tls_key(g, i);
		else
			source_skip(r->source, SKIP_TLS_KEY);
	}
	return fault;
}

void
row_claim(const struct row *r, const struct header *h)
{
	static const struct columns none;
	const struct columns *columns = header_match(h, r);
	struct reading g = { .row = r,
		.columns = columns != NULL ? columns : &none };
	const char *fault = check_row(&g, h), *nqn = NULL;
	struct owner o;

	for (size_t i = 0; fault == NULL && i < r->count; i++) {
		if (!holds(r, i, KEY_SECRET) ||
		    (fault = find_owner(&g, h, label_at(g.columns, i), &o)) !=
			NULL)
			continue;
		if (o.nqn == NULL)
			source_skip(r->source, SKIP_NO_OWNER);
		else if ((fault = check_owner(&g, h, i, o.nqn)) == NULL) {
			claim_cell(r, i, KEY_SECRET, &o);
			nqn = o.nqn;
		}
	}
	if (fault == NULL)
		fault = claim_psks(&g, nqn);
	else if (r->source->tls && g.other.count > 1 &&
	    strcmp(fault, SEVERAL_NQNS) == 0)
		fault = NO_TLS_HOST;
	if (fault != NULL)
		source_fault(r->source, r->place, "%s", fault);
}
