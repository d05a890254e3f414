#include "common/compat/limits.h"
#include "common/daemon/control.h"

#define FIELD_NAME_MAX 32

int
verb_traits(enum ctl_verb verb)
{
	static const int traits[CTL_VERBS] = {
		[CTL_STATUS] = VERB_READS | VERB_PUBLIC | VERB_SCOPED,
		[CTL_METRICS] = VERB_READS | VERB_PUBLIC,
		[CTL_CONNECTIONS] = VERB_READS | VERB_SCOPED,
		[CTL_AUDIT] = VERB_READS | VERB_SCOPED,
		[CTL_ENTITY_ADD] = VERB_REHEARSES | VERB_SCOPED,
		[CTL_ENTITY_LIST] = VERB_READS | VERB_SCOPED,
		[CTL_ENTITY_SHOW] = VERB_READS | VERB_SCOPED,
		[CTL_ENTITY_REMOVE] = VERB_SCOPED,
		[CTL_ENTITY_DISABLE] = VERB_SCOPED,
		[CTL_ENTITY_ENABLE] = VERB_SCOPED,
		[CTL_KEY_RETIRE] = VERB_SCOPED,
		[CTL_KEY_REMOVE] = VERB_SCOPED,
		[CTL_KEY_SET] = VERB_REHEARSES | VERB_SCOPED,
		[CTL_IMPORT] =
		    VERB_BULK | VERB_UPLOADS | VERB_REHEARSES | VERB_SCOPED,
		[CTL_BACKUP] = VERB_READS | VERB_BULK,
		[CTL_RESTORE] = VERB_BULK | VERB_UPLOADS | VERB_REHEARSES,
		[CTL_FAMILY_ADD] = VERB_FAMILY | VERB_REHEARSES,
		[CTL_FAMILY_SET] = VERB_FAMILY | VERB_REHEARSES,
		[CTL_FAMILY_RETIRE] = VERB_FAMILY,
		[CTL_FAMILY_REMOVE] = VERB_FAMILY,
		[CTL_FAMILY_LIST] = VERB_READS,
		[CTL_KEYS] = VERB_READS | VERB_SCOPED,
		[CTL_CLUSTER_INIT] = VERB_BULK,
		[CTL_CLUSTER_JOIN] = VERB_BULK | VERB_REHEARSES,
		[CTL_CLUSTER_STATUS] = VERB_READS | VERB_PUBLIC,
		[CTL_BACKUP_SAVED] = VERB_READS,
		[CTL_RETIRE] = VERB_REHEARSES | VERB_SCOPED,
		[CTL_FAMILY_DELEGATE] = VERB_FAMILY,
		[CTL_FAMILY_UNDELEGATE] = VERB_FAMILY,
		[CTL_DELEGATIONS] = VERB_READS | VERB_SCOPED,
		[CTL_WHY] = VERB_READS,
	};

	return traits[verb];
}

bool
command_changes(const struct command *c)
{
	return !(verb_traits(c->verb) & VERB_READS) && !c->dry_run;
}

void
command_encode(struct buf *b, const struct command *c)
{
	buf_u8(b, CTL_PROTOCOL);
	buf_u8(b, c->verb);
	buf_str(b, c->nqn);
	buf_str(b, c->peer);
	buf_key(b, &c->key);
	buf_key(b, &c->psk);
	buf_u32(b, c->grace);
	buf_u32(b, c->upload);
	buf_u8(b, c->dry_run);
	buf_u8(b, c->replace);
	/*
	 * An aved that would misread the keys' scopes, or restore in earnest,
	 * refuses these bytes.
	 */
	if (c->verb == CTL_IMPORT || c->verb == CTL_KEYS ||
	    c->verb == CTL_AUDIT_TRIM ||
	    (c->verb == CTL_RESTORE && c->dry_run)) {
		buf_u8(b, c->per_peer);
		buf_u8(b, c->itemise);
		buf_u8(b, c->prune);
		buf_u32(b, c->older);
		buf_u32(b, c->unused);
		buf_u8(b, c->outgoing);
	}
}

int
command_decode(struct cursor *in, struct command *c, struct error *err)
{
	memset(c, 0, sizeof(*c));
	if (get_u8(in) != CTL_PROTOCOL)
		return fail_as(err, UNSUPPORTED,
		    "avectl and aved are of different releases");
	c->verb = get_u8(in);
	strlcpy(c->nqn, get_str(in, NQN_MAX), sizeof(c->nqn));
	strlcpy(c->peer, get_str(in, NQN_MAX), sizeof(c->peer));
	get_key(in, &c->key);
	get_key(in, &c->psk);
	c->grace = get_u32(in);
	c->upload = get_u32(in);
	c->dry_run = get_u8(in) != 0;
	c->replace = get_u8(in) != 0;
	if (in->left > 0) {
		c->per_peer = get_u8(in) != 0;
		c->itemise = get_u8(in) != 0;
		c->prune = get_u8(in) != 0;
		c->older = get_u32(in);
		c->unused = get_u32(in);
		c->outgoing = get_u8(in) != 0;
	}
	if (!cursor_done(in) || c->verb >= CTL_VERBS ||
	    c->upload > CTL_UPLOAD_MAX)
		return fail_as(err, UNSUPPORTED, "malformed command");
	return 0;
}

void
field_number(struct buf *b, const char *name, enum field_type type, int64_t n)
{
	buf_u8(b, type == FIELD_TIME && n == 0 ? FIELD_NULL : type);
	buf_str(b, name);
	buf_u64(b, n);
}

void
field_limit(struct buf *b, const char *name, int64_t limit)
{
	field_number(b, name, limit == NO_LIMIT ? FIELD_NULL : FIELD_NUMBER,
	    limit);
}

void
field_text(struct buf *b, const char *name, const char *text)
{
	char cut[CTL_TEXT_MAX + 1];

	if (text == NULL) {
		field_null(b, name);
		return;
	}
	buf_u8(b, FIELD_TEXT);
	buf_str(b, name);
	if (strlen(text) > CTL_TEXT_MAX) {
		strlcpy(cut, text, sizeof(cut));
		text = cut;
	}
	buf_str(b, text);
}

void
field_words(struct buf *b, const char *name, const char *words)
{
	size_t at = b->len;

	field_text(b, name, words);
	if (!b->failed)
		b->data[at] = FIELD_WORDS;
}

bool
field_next(struct cursor *c, struct field *f)
{
	if (c->left == 0)
		return false;
	*f = (struct field){ .type = get_u8(c), .text = "" };
	f->name = get_str(c, FIELD_NAME_MAX);
	if (f->type == FIELD_TEXT || f->type == FIELD_WORDS)
		f->text = get_str(c, CTL_TEXT_MAX);
	else if (f->type < FIELD_TEXT)
		f->number = (int64_t)get_u64(c);
	else
		get_bytes(c, SIZE_MAX);
	return !c->failed;
}

struct field
field_find(struct cursor record, const char *name)
{
	struct field f;

	while (field_next(&record, &f))
		if (strcmp(f.name, name) == 0)
			return f;
	return (struct field){ FIELD_NULL, name, "", 0 };
}
