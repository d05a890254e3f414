/*
 * The adopt command. No key is in force before it is in the folder, and there
 * is no "move" before the AVE has every key.
 */
#include <sys/types.h>
#include <sys/stat.h>

#include "avectl/adopt/folder.h"
#include "avectl/import/files.h"
#include "avectl/import/source.h"
#include "avectl/remote.h"
#include "common/ave/pdu.h"
#include "common/util/text.h"

struct adoption {
	struct invocation *inv;
	const char *path;
	struct source source;
	struct target target;
	struct folder folder;
	struct remote remote;
	char ave[NQN_SIZE];
	struct buf ave_lines, summary;
	const char *peer; /* for which a TLS key is sought; NULL once found */
	bool listing;
};

static int
read_target(struct adoption *a)
{
	struct place place = { .file = a->path };
	struct buf text = { 0 };
	struct stat st;

	if (stat(a->path, &st) == 0 && S_ISDIR(st.st_mode))
		adopt_nvmet(&a->target, a->path);
	else if (load_named(a->path, &text, &a->inv->err) == -1 ||
	    text_decode(&text, &a->inv->err) == -1) {
		buf_free(&text);
		return fail(&a->inv->err, "%s: %s", a->path, a->inv->err.text);
	} else {
		a->source.size += text.len;
		adopt_spdk(&a->target, a->path, (char *)text.data);
	}
	buf_free(&text);
	target_check(&a->target, place);
	a->source.exhausted |= a->target.move.failed || a->target.undo.failed;
	if (a->source.faults.count == 0 && !a->source.exhausted &&
	    folder_read(&a->folder) == -1)
		return -1;
	for (size_t i = 0; i < a->target.nsubsystems; i++)
		if (a->target.subsystems[i].psk.len > 0)
			source_claim(&a->source,
			    source_keep_place(&a->source, place),
			    &a->target.subsystems[i].psk,
			    a->target.subsystems[i].nqn, PEER_ALL, NULL);
	return source_finish(&a->source, a->path, &a->inv->err);
}

static int
take_status(void *arg, uint32_t type, struct cursor c)
{
	struct adoption *a = arg;

	if (type == CTL_RECORD && a->ave[0] == '\0')
		strlcpy(a->ave, field_find(c, "nqn").text, sizeof(a->ave));
	return type != CTL_DONE;
}

/* The kind of key makes an aved of an earlier release refuse this. */
static int
ask(struct adoption *a, struct command command, reply_hook *hook)
{
	command.key.kind = KEY_TLS;
	a->remote.command = command;
	a->remote.hook = hook;
	a->remote.arg = a;
	return remote_ask(a->inv, &a->remote);
}

static int
list_aves(struct adoption *a)
{
	struct invocation *inv = a->inv;
	char host[ADDRESS_NAME_SIZE];
	struct address unused;
	uint16_t port;

	if (ask(a, (struct command){ .verb = CTL_STATUS }, take_status) == -1)
		return -1;
	if (a->ave[0] == '\0')
		return fail_as(&inv->err, UNSUPPORTED,
		    "%s is not the control socket of an AVE", inv->socket);
	for (size_t i = 0; i < inv->count; i++) {
		port = AVE_PORT;
		if (strcmp(inv->arguments[i].name, "ave") != 0)
			continue;
		if (argument_endpoint(inv, inv->arguments[i].value, host,
			&port) == -1)
			return -1;
		if (!address_is_name(host) &&
		    (address_parse(&unused, host, port, &inv->err) == -1 ||
			address_is_any(&unused)))
			return misuse(inv,
			    "ave: \"%s\" is no address to connect to", host);
		buf_printf(&a->ave_lines, "ave %s address %s port %u\n",
		    CONF_QUOTE(a->ave), host, port);
	}
	return 0;
}

static int
take_key(void *arg, uint32_t type, struct cursor c)
{
	struct adoption *a = arg;
	const char *peer = field_find(c, "peer").text;

	if (type == CTL_RECORD && a->peer != NULL &&
	    strcmp(field_find(c, "kind").text, key_kind_name(KEY_TLS)) == 0 &&
	    (*peer == '\0' || strcmp(peer, a->peer) == 0))
		a->peer = NULL;
	return type != CTL_DONE;
}

/* nvmet's TLS keys are in the kernel's keyring, and cannot be imported. */
static int
check_tls_keys(struct adoption *a)
{
	const struct target *t = &a->target;
	struct command show = { .verb = CTL_ENTITY_SHOW };

	for (size_t i = 0; i < t->ngrants; i++) {
		const struct grant *g = &t->grants[i];

		if (g->tls_key || !t->subsystems[g->subsystem].tls)
			continue;
		a->peer = t->subsystems[g->subsystem].nqn;
		strlcpy(show.nqn, g->host, sizeof(show.nqn));
		if (ask(a, show, take_key) == -1 &&
		    a->inv->err.code != ERROR_NOT_FOUND)
			return -1;
		if (a->peer != NULL)
			source_fault(&a->source,
			    (struct place){ .file = a->path },
			    "%s may reach %s on a TLS port, but has no TLS key "
			    "in the AVE; add it with \"tls set\" or \"tls "
			    "import\"",
			    g->host, a->peer);
	}
	return a->source.faults.count == 0 ?
	    0 :
	    fail_as(&a->inv->err, BAD_INPUT,
		"hosts lack TLS keys; nothing was changed");
}

static int
take_outcome(void *arg, uint32_t type, struct cursor c)
{
	struct adoption *a = arg;
	size_t number;

	if (type == CTL_FAULT) {
		number = get_u32(&c);
		source_conflict(&a->source, number, get_str(&c, CTL_TEXT_MAX));
	} else if (type == CTL_LIST)
		a->listing = *get_str(&c, CTL_TEXT_MAX) != '\0';
	else if (type == CTL_RECORD && !a->listing)
		buf_put(&a->summary, c.p, c.left);
	/* A rehearsal's warnings would come again with the change. */
	return type != CTL_DONE &&
	    (type != CTL_WARNING ||
		(a->remote.command.dry_run &&
		    argument(a->inv, "dry-run") == NULL));
}

static int
send_keys(struct adoption *a, bool dry_run)
{
	struct buf upload = { 0 };
	int result;

	source_encode(&a->source, &upload);
	buf_reset(&a->summary);
	a->remote.upload = &upload;
	if (upload.failed || upload.len > CTL_UPLOAD_MAX)
		result =
		    fail_as(&a->inv->err, LIMIT, "the source is too large");
	else
		result = ask(a,
		    (struct command){ .verb = CTL_IMPORT, .dry_run = dry_run },
		    take_outcome);
	if (a->source.faults.count > 0)
		fail(&a->inv->err,
		    "the AVE has other keys for these, which may be in use; "
		    "nothing "
		    "was changed; to adopt a second target of one subsystem, "
		    "put its "
		    "PSK's file into the folder first");
	a->remote.upload = NULL;
	buf_free(&upload);
	return result;
}

static int
enrol(struct adoption *a)
{
	if (list_aves(a) == -1 || check_tls_keys(a) == -1 ||
	    send_keys(a, true) == -1)
		return -1;
	if (argument(a->inv, "dry-run") != NULL)
		return 0;
	if (folder_write_keys(&a->folder) == -1 || send_keys(a, false) == -1)
		return -1;
	if (folder_write_move(&a->folder, &a->ave_lines) == -1)
		return fail(&a->inv->err,
		    "%s; the AVE has the keys, so run the command again with "
		    "the same folder",
		    a->inv->err.text);
	return 0;
}

static void
show_passed(struct output *out, const char *host, const char *subsystem)
{
	struct buf fields = { 0 };

	field_text(&fields, "subsystem", subsystem);
	field_text(&fields, "host", host);
	output_fields(out, &fields);
}

static void
report(struct adoption *a)
{
	static const char *const tls[] = { NULL, "permitted", "required" };
	struct output *out = &a->inv->out;
	const struct target *t = &a->target;
	struct buf fields = { 0 };
	size_t passed = 0;

	field_count(&a->summary, "subsystems", t->nsubsystems);
	field_text(&a->summary, "folder", a->folder.path);
	output_fields(out, &a->summary);
	output_list(out, "listeners");
	for (const struct port *p = t->ports; p < t->ports + t->nports; p++) {
		field_text(&fields, "address", ADDRESS_HOST(&p->address));
		field_count(&fields, "port", p->address.port);
		field_text(&fields, "tls", tls[p->tls]);
		field_count(&fields, "target_moves_to", p->moved_to);
		output_fields(out, &fields);
	}
	output_list(out, "passed");
	for (size_t i = 0; i < t->nsubsystems; i++)
		if (t->subsystems[i].any_host && ++passed)
			show_passed(out, NULL, t->subsystems[i].nqn);
	for (size_t i = 0; i < t->ngrants; i++)
		if (target_passes(t, &t->grants[i]) && ++passed)
			show_passed(out, t->grants[i].host,
			    t->subsystems[t->grants[i].subsystem].nqn);
	output_list(out, "");
	if (passed > 0)
		output_warn(out,
		    "those that are passed had no secret, and stay as open as "
		    "they were");
	if (argument(a->inv, "dry-run") == NULL)
		output_warn(out,
		    "the target is not yet changed: run \"sh %s/move\" on its "
		    "machine; "
		    "\"undo\" beside it restores the old keys, so destroy "
		    "that, and any copy "
		    "of them, once you will not go back",
		    a->folder.path);
}

int
run_adopt(struct invocation *inv)
{
	struct adoption a = { inv, argument(inv, "SOURCE"),
		.source = { .out = &inv->out, .adopting = true },
		.remote.sandbox = SANDBOX_STARTING };
	int result;

	a.target.source = &a.source;
	a.folder = (struct folder){ argument(inv, "into"), &a.target,
		.err = &inv->err };
	if ((result = read_target(&a)) == 0 &&
	    (result = remote_open(inv, &a.remote)) == 0) {
		result = enrol(&a);
		remote_close(&a.remote);
	}
	faults_flush(&a.source.faults, &inv->out);
	if (result == 0)
		report(&a);
	buf_free(&a.ave_lines);
	buf_free(&a.summary);
	target_free(&a.target);
	source_free(&a.source);
	explicit_bzero(&a.folder, sizeof(a.folder));
	return result;
}
