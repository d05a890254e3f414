/* The import commands: they send a source's keys, and show the outcome. */
#include "avectl/import/source.h"
#include "avectl/remote.h"

/* As text, the lists are cut so that the whole report fits one screen. */
#define REPORT_LINES 38
#define REPORT_FRAME 14 /* the counts, the headings and our own warnings */
#define TABLE_FRAME 3
#define ROWS_SHOWN_MIN 3

struct importing {
	struct invocation *inv;
	struct source source;
	struct buf effects; /* one for each key */
	struct buf summary;
	bool listing, pruning;
	struct buf pruned; /* names, as buf_str() has them */
	size_t isolated, warnings, records;
	char isolated_names[REPORT_LINES][NQN_SIZE];
	size_t lines; /* lines that earlier tables took */
};

/* Returns 0 to have the record shown. */
static int
take_isolated(struct importing *im, struct cursor record)
{
	if (im->isolated < REPORT_LINES)
		strlcpy(im->isolated_names[im->isolated],
		    field_find(record, "nqn").text, NQN_SIZE);
	im->isolated++;
	return !im->inv->out.json;
}

static int
on_reply(void *arg, uint32_t type, struct cursor c)
{
	struct importing *im = arg;
	const char *list;
	size_t number;

	switch (type) {
	case CTL_LIST:
		list = get_str(&c, CTL_TEXT_MAX);
		im->listing = *list != '\0';
		im->pruning = strcmp(list, "pruned") == 0;
		return im->pruning || im->source.tls;
	case CTL_WARNING:
		im->warnings++;
		return 0;
	case CTL_FAULT:
		number = get_u32(&c);
		source_conflict(&im->source, number, get_str(&c, CTL_TEXT_MAX));
		return 1;
	case CTL_DATA:
		if (c.left > im->source.nkeys - im->effects.len)
			return remote_garbled(im->inv);
		buf_put(&im->effects, c.p, c.left);
		return 1;
	case CTL_RECORD:
		if (im->pruning) {
			buf_str(&im->pruned, field_find(c, "nqn").text);
			return 1;
		}
		if (im->listing)
			return im->source.tls || take_isolated(im, c);
		buf_put(&im->summary, c.p, c.left);
		if (im->records++ == 0)
			field_count(&im->summary, "skipped",
			    im->source.skipped);
		return 1;
	default:
		return 0;
	}
}

/* How many rows a table may have, if so many other lines are still to come. */
static size_t
rows_left(const struct importing *im, size_t reserved)
{
	size_t used = REPORT_FRAME + im->warnings + im->lines + reserved;

	return used + ROWS_SHOWN_MIN < REPORT_LINES ? REPORT_LINES - used :
						      ROWS_SHOWN_MIN;
}

static void
show_isolated(struct importing *im, bool dry_run)
{
	struct output *out = &im->inv->out;
	size_t reserved = dry_run ? TABLE_FRAME + ROWS_SHOWN_MIN : 0;
	size_t shown = MINIMUM(im->isolated, rows_left(im, reserved));

	/* Scripts read this table, so that of a small source is never cut. */
	if (im->source.nkeys <= REPORT_LINES)
		shown = im->isolated;
	else if (dry_run &&
	    REPORT_FRAME + im->warnings + reserved >= REPORT_LINES)
		shown = 0;
	if (!out->json && shown > 0) {
		output_list(out, "cannot_connect_without_psk");
		for (size_t i = 0; i < shown; i++) {
			struct buf fields = { 0 };

			field_text(&fields, "nqn", im->isolated_names[i]);
			output_fields(out, &fields);
		}
		output_list(out, "");
		im->lines = TABLE_FRAME + shown;
	}
	output_warn(out,
	    "the %zu that cannot connect to the AVE can still be "
	    "verified; they need a PSK only to ask it themselves%s",
	    im->isolated,
	    shown < im->isolated && !out->json ? "; -j lists them all" : "");
}

static void
show_change(struct importing *im, size_t number, enum import_effect effect)
{
	static const char *const words[IMPORT_EFFECTS] = {
		[IMPORT_NEW_ENTITY] = "add entity",
		[IMPORT_NEW_KEY] = "add key",
		[IMPORT_REPLACED] = "replace key",
		[IMPORT_REMOVED] = "remove key",
	};
	struct buf fields = { 0 };
	struct import_key k;

	source_key(&im->source, number, &k);
	field_text(&fields, "nqn", k.nqn);
	field_text(&fields, "change", words[effect]);
	field_text(&fields, "kind", key_kind_name(k.key.kind));
	field_text(&fields, "peer", *k.peer != '\0' ? k.peer : NULL);
	output_fields(&im->inv->out, &fields);
	explicit_bzero(&k, sizeof(k));
}

/* Lists what a dry run would do, beginning with what would be lost. */
static void
show_changes(struct importing *im)
{
	struct output *out = &im->inv->out;
	size_t room = rows_left(im, 0), count = 0;

	output_list(out, "changes");
	for (enum import_effect e = IMPORT_EFFECTS - 1; e > IMPORT_NO_EFFECT;
	     e--)
		for (size_t i = 0; i < im->effects.len; i++)
			if (im->effects.data[i] == e &&
			    (count++ < room || out->json))
				show_change(im, i, e);
	output_list(out, "");
	if (count > room && !out->json)
		output_warn(out, "%zu more changes are not shown; -j lists all",
		    count - room);
}

static void
show_pruned(struct importing *im, bool dry_run)
{
	struct output *out = &im->inv->out;
	struct cursor names = CURSOR(im->pruned.data, im->pruned.len);
	size_t room = rows_left(im, dry_run ? TABLE_FRAME + ROWS_SHOWN_MIN : 0),
	       count = 0;

	output_list(out, "pruned");
	for (; names.left > 0; count++) {
		const char *nqn = get_str(&names, NQN_MAX);
		struct buf fields = { 0 };

		if (count >= room && !out->json)
			continue;
		field_text(&fields, "nqn", nqn);
		output_fields(out, &fields);
	}
	output_list(out, "");
	im->lines += TABLE_FRAME + MINIMUM(count, room);
	if (count > room && !out->json)
		output_warn(out,
		    "%zu more pruned entities are not shown; -j lists all",
		    count - room);
}

static void
warn_of_lockouts(struct importing *im)
{
	const struct resolved_key *keys = im->source.keys, *first = NULL;
	size_t count = 0;

	for (size_t i = 0; i < im->effects.len; i++)
		if (im->effects.data[i] == IMPORT_REPLACED &&
		    (keys[i].scope == IMPORT_WIDENED ||
			keys[i].scope == IMPORT_UNNAMED) &&
		    count++ == 0)
			first = &keys[i];
	if (first != NULL)
		output_warn(&im->inv->out,
		    "main %ss replaced by one that the source uses with "
		    "only some peers: %zu, such as that of %s; this locks out "
		    "any other peer, which \"per-peer\" does not",
		    source_noun(&im->source), count, first->claim->nqn);
}

static void
report(struct importing *im)
{
	struct output *out = &im->inv->out;
	bool dry_run = argument(im->inv, "dry-run") != NULL;

	im->warnings += im->source.nskipped_hosts > 0;
	im->warnings += im->source.port_keys > 0;
	im->warnings += im->source.doubtful > 0;
	warn_of_lockouts(im);
	if (im->isolated > 0)
		show_isolated(im, dry_run);
	if (!im->source.tls)
		output_warn(out,
		    "peers know the imported secrets, and whoever knows an "
		    "entity's secret can pose as the AVE to it; give each "
		    "authenticator a PSK with \"psk set\"");
	if (im->source.prune)
		show_pruned(im, dry_run);
	if (dry_run)
		show_changes(im);
	output_fields(out, &im->summary);
}

/*
 * An aved without TLS keys refuses any command of that kind, and hangs up on
 * its data. A harmless command goes first, so that the refusal is heard.
 */
static int
run_if_supported(struct invocation *inv, struct remote *r)
{
	struct remote wanted = *r;
	int result;

	r->command =
	    (struct command){ .verb = CTL_STATUS, .key.kind = KEY_TLS };
	r->upload = NULL;
	r->hook = remote_ignore;
	if (remote_open(inv, r) == -1)
		return -1;
	if ((result = remote_ask(inv, r)) == 0) {
		r->command = wanted.command;
		r->upload = wanted.upload;
		r->hook = wanted.hook;
		result = remote_ask(inv, r);
	}
	remote_close(r);
	return result;
}

static int
send_keys(struct importing *im, struct remote *r)
{
	struct invocation *inv = im->inv;
	struct buf upload = { 0 };
	int result;

	source_encode(&im->source, &upload);
	r->command.itemise = true;
	r->upload = &upload;
	r->hook = on_reply;
	r->arg = im;
	if (upload.failed || upload.len > CTL_UPLOAD_MAX)
		result = fail_as(&inv->err, LIMIT, "the source is too large");
	else if (buf_reserve(&im->effects, im->source.nkeys) == -1)
		result = fail(&inv->err, "out of memory");
	else if (im->source.tls)
		result = run_if_supported(inv, r);
	else
		result = remote_run(inv, r);
	faults_flush(&im->source.faults, &inv->out);
	buf_free(&upload);
	r->upload = NULL;
	return result;
}

int
run_import(struct invocation *inv)
{
	struct importing im = { .inv = inv, .source = { .out = &inv->out } };
	struct remote r;
	size_t piped = 0;
	int result;

	for (size_t i = 0; i < inv->nvalues; i++)
		piped += strcmp(inv->values[i], "-") == 0;
	if (piped > 1)
		return misuse(inv,
		    "standard input can serve only one argument");
	if (remote_prepare(inv, &r) == -1)
		return -1;
	im.source.per_peer = r.command.per_peer;
	im.source.prune = r.command.prune;
	im.source.tls = inv->verb->kind == KEY_TLS;
	result =
	    source_read_all(&im.source, inv->values, inv->nvalues, &inv->err);
	if (result == 0 && (result = send_keys(&im, &r)) == 0)
		report(&im);
	buf_free(&im.effects);
	buf_free(&im.summary);
	buf_free(&im.pruned);
	source_free(&im.source);
	return result;
}
