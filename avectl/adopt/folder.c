#include <sys/types.h>
#include <sys/stat.h>

#include <ctype.h>
#include <errno.h>
#include <stdio.h>

#include "avectl/adopt/folder.h"
#include "avectl/import/files.h"
#include "common/util/file.h"

#define PSK_NAME_SIZE 80
#define PATH_OF(f, name) path_of((char[LONG_PATH]){ 0 }, f, name)

static const char *
path_of(char *to, const struct folder *f, const char *name)
{
	snprintf(to, LONG_PATH, "%s/%s", f->path, name);
	return to;
}

/* The end of the NQN, for people, and part of its hash. NULL without memory. */
static const char *
psk_name(char *to, const char *nqn)
{
	const char *end = strrchr(nqn, ':');
	char digest[SCRIPT_DIGEST_SIZE];

	if (!script_digest(nqn, strlen(nqn), digest))
		return NULL;
	snprintf(to, PSK_NAME_SIZE, "avegated-%.40s-%.12s.psk",
	    end != NULL ? end + 1 : nqn, digest);
	for (char *c = to; *c != '\0'; c++)
		if (!isalnum((unsigned char)*c) && *c != '.')
			*c = '-';
	return to;
}

typedef int key_visitor(struct folder *, const char *path, enum key_kind,
    struct key *);

static int
each_key(struct folder *f, key_visitor *visit)
{
	char name[PSK_NAME_SIZE];

	if (visit(f, PATH_OF(f, TARGET_KEY), KEY_SECRET, &f->target_key) ==
		-1 ||
	    visit(f, PATH_OF(f, UNUSED_KEY), KEY_SECRET, &f->unused_key) == -1)
		return -1;
	for (size_t i = 0; i < f->target->nsubsystems; i++) {
		struct subsystem *s = &f->target->subsystems[i];

		if (psk_name(name, s->nqn) == NULL)
			return fail(f->err, "out of memory");
		if (visit(f, PATH_OF(f, name), KEY_PSK, &s->psk) == -1)
			return -1;
	}
	return 0;
}

static int
read_key(struct folder *f, const char *path, enum key_kind kind,
    struct key *key)
{
	struct buf text = { 0 };
	int result = 0;

	if (is_absent(path))
		key_generate(key, kind);
	else if (file_load(path, KEY_FILE_MAX, &text, f->err) == -1 ||
	    key_parse_file(&text, kind, key, f->err) == -1)
		result = fail(f->err, "%s: %s", path, f->err->text);
	buf_free(&text);
	return result;
}

/* Whoever can write there could have root run a script of their own. */
static int
check_private(struct folder *f)
{
	struct stat st;
	char **names;

	if (stat(f->path, &st) == -1)
		return errno == ENOENT ?
		    0 :
		    fail_errno_as(f->err, IO, "%s", f->path);
	if (!S_ISDIR(st.st_mode) || st.st_uid != geteuid())
		return fail_as(f->err, BAD_INPUT,
		    "%s: not a folder of this user's", f->path);
	if ((st.st_mode & 077) == 0 ||
	    (names = folder_names(f->target->source, f->path)) == NULL)
		return 0;
	folder_free(names);
	return fail_as(f->err, BAD_INPUT,
	    "%s: the folder holds files and is open to others; name a new one",
	    f->path);
}

/* A "move" for the new state could not be undone by the old "undo". */
static int
check_undo(struct folder *f)
{
	const char *path = PATH_OF(f, "undo");
	const struct buf *undo = &f->target->undo;
	struct buf old = { 0 };
	int result = 0;

	if (is_absent(path))
		return 0;
	if (file_load(path, SOURCE_MAX, &old, f->err) == -1)
		result = fail(f->err, "%s: %s", path, f->err->text);
	else if (old.len != undo->len ||
	    memcmp(old.data, undo->data, old.len) != 0)
		result = fail_as(f->err, EXISTS,
		    "%s restores another state of the target, and is never "
		    "overwritten; if the target is not moved now, remove that "
		    "file and try again",
		    path);
	buf_free(&old);
	return result;
}

int
folder_read(struct folder *f)
{
	if (strlen(f->path) >= PATH_MAX - PSK_NAME_SIZE)
		return fail_as(f->err, BAD_INPUT,
		    "the folder's path is too long");
	return check_private(f) == -1 || check_undo(f) == -1 ?
	    -1 :
	    each_key(f, read_key);
}

static int
create(struct folder *f, const char *path, const void *bytes, size_t len)
{
	if (is_absent(path) &&
	    file_create(path, 0600, bytes, len, f->err) == -1)
		return fail(f->err, "%s: %s", path, f->err->text);
	return 0;
}

/* SPDK takes a newline for part of the key. */
static int
write_key(struct folder *f, const char *path, enum key_kind kind,
    struct key *key)
{
	char text[KEY_TEXT_SIZE];
	int result;

	key_format(key, text);
	result = create(f, path, text, strlen(text));
	explicit_bzero(text, sizeof(text));
	return result;
}

int
folder_write_keys(struct folder *f)
{
	const struct buf *undo = &f->target->undo;

	if (file_mkdirs(f->path, 0700, f->err) == -1 || check_private(f) == -1)
		return -1;
	if (chmod(f->path, 0700) == -1)
		return fail_errno_as(f->err, IO, "%s", f->path);
	return each_key(f, write_key) == -1 ?
	    -1 :
	    create(f, PATH_OF(f, "undo"), undo->data, undo->len);
}

const char *
conf_quote(char *to, const char *nqn)
{
	char *end = to;

	for (*end++ = '"'; *nqn != '\0'; *end++ = *nqn++)
		if (*nqn == '"' || *nqn == '\\')
			*end++ = '\\';
	memcpy(end, "\"", 2);
	return to;
}

static void
add_listener(struct buf *b, const char *address, const struct port *p)
{
	static const char *const tls[] = { "", " tls permitted",
		" tls required" };

	buf_printf(b,
	    "listen on %s port %u%s forward to 127.0.0.1 port %u secret "
	    "\"" TARGET_KEY "\"\n",
	    address, p->address.port, tls[p->tls], p->moved_to);
}

static void
compose_conf(const struct target *t, struct buf *b)
{
	char name[PSK_NAME_SIZE];

	for (const struct port *p = t->ports; p < t->ports + t->nports; p++) {
		add_listener(b, ADDRESS_HOST(&p->address), p);
		if (p->dual_stack)
			add_listener(b, "0.0.0.0", p);
	}
	buf_printf(b, "recheck 5m\ncontrol socket \"" GATEWAY_SOCKET "\"\n\n");
	for (size_t i = 0; i < t->nsubsystems && !b->failed; i++) {
		const struct subsystem *s = &t->subsystems[i];

		if ((b->failed = psk_name(name, s->nqn) == NULL))
			return;
		buf_printf(b, "subsystem %s psk \"%s\"\n", CONF_QUOTE(s->nqn),
		    name);
		if (s->any_host)
			buf_printf(b, "pass subsystem %s\n",
			    CONF_QUOTE(s->nqn));
	}
	for (const struct grant *g = t->grants;
	     g != NULL && g < t->grants + t->ngrants; g++)
		if (target_passes(t, g))
			buf_printf(b, "pass host %s to %s\n",
			    CONF_QUOTE(g->host),
			    CONF_QUOTE(t->subsystems[g->subsystem].nqn));
}

static int
replace(struct folder *f, const char *name, const struct buf *b)
{
	if (b->failed)
		return fail(f->err, "out of memory");
	if (file_replace(PATH_OF(f, name), 0600, b->data, b->len, f->err) == -1)
		return fail(f->err, "%s: %s", PATH_OF(f, name), f->err->text);
	return 0;
}

int
folder_write_move(struct folder *f, const struct buf *ave_lines)
{
	struct buf conf = { .failed = ave_lines->failed };
	int result;

	buf_printf(&conf, "# avegated.conf(5) describes every statement.\n");
	buf_put(&conf, ave_lines->data, ave_lines->len);
	compose_conf(f->target, &conf);
	if (conf.len > CONF_FILE_MAX)
		result = fail_as(f->err, LIMIT,
		    GATEWAY_CONF " would be larger than its limit of 1 MiB");
	else if ((result = replace(f, GATEWAY_CONF, &conf)) == 0)
		result = replace(f, "move", &f->target->move);
	buf_free(&conf);
	return result;
}
