/* Going through a source's paths and folders, and summing up what they held. */
#include <sys/types.h>
#include <sys/stat.h>

#include <fnmatch.h>
#include <stdio.h>

#include "avectl/import/detect.h"
#include "avectl/import/files.h"
#include "avectl/import/readers.h"
#include "avectl/import/source.h"
#include "avectl/progress.h"

#define EMPTY_PATHS_SHOWN 3
#define HOSTS_SHOWN 5

static bool
is_folder(const char *path, const char *suffix, char *joined)
{
	struct stat st;

	return snprintf(joined, PATH_MAX, "%s%s", path, suffix) < PATH_MAX &&
	    stat(joined, &st) == 0 && S_ISDIR(st.st_mode);
}

static bool
is_named(const char *name, const char *pattern)
{
	return fnmatch(pattern, name, FNM_PERIOD) == 0;
}

static void
read_found(struct source *s, const char *path)
{
	struct buf b = { 0 };

	/* A discovery.conf is there whether or not it has secrets. */
	if (load_found(s, (struct place){ .file = path }, path, SOURCE_MAX,
		&b) &&
	    (fnmatch("*.conf", path, 0) != 0 || key_lurks((char *)b.data) ||
		looks_like_ini((char *)b.data)))
		source_parse_text(s, path, true, &b);
	buf_free(&b);
}

static void
read_drop_ins(struct source *s, const char *folder)
{
	char **names = folder_names(s, folder), path[LONG_PATH];

	for (size_t i = 0; names != NULL && names[i] != NULL; i++) {
		snprintf(path, sizeof(path), "%s/%s", folder, names[i]);
		if (is_named(names[i], "*.conf"))
			read_found(s, path);
	}
	folder_free(names);
}

static bool
has_nvme_cli_3(char *const *names)
{
	for (size_t i = 0; names != NULL && names[i] != NULL; i++)
		if (is_named(names[i], "*.conf.d") ||
		    (is_named(names[i], "*.conf") &&
			strcmp(names[i], "discovery.conf") != 0))
			return true;
	return false;
}

/* Beside the files of nvme-cli 3, JSON may be stale, and is not read. */
static void
read_folder(struct source *s, const char *folder)
{
	char **names = folder_names(s, folder), path[LONG_PATH];
	bool newer = has_nvme_cli_3(names);

	for (size_t i = 0; names != NULL && names[i] != NULL; i++) {
		const char *name = names[i];

		snprintf(path, sizeof(path), "%s/%s", folder, name);
		if (is_named(name, "*.conf.d"))
			read_drop_ins(s, path);
		else if (is_named(name, "*.conf") ||
		    (!newer && is_named(name, "*.json")))
			read_found(s, path);
		else if (strcmp(name, "config.json") == 0)
			source_fault(s, (struct place){ .file = path },
			    "beside .conf files, this may be stale; import "
			    "this file separately, or name each file");
		else if (*name != '.' && strcmp(name, "hostnqn") != 0 &&
		    strcmp(name, "hostid") != 0)
			s->unread++;
	}
	folder_free(names);
	if (s->hint == NULL)
		s->hint = "a folder should be nvmet's configfs, or hold .conf "
			  "or .json files; name any other file itself";
}

static int
read_path(struct source *s, const char *path, struct error *err)
{
	bool standard = strcmp(path, "-") == 0;
	char other[PATH_MAX];
	struct buf b = { 0 };
	int result;

	progress_reading(path);
	if (!standard && is_folder(path, "", other)) {
		if (is_folder(path, "/hosts", other))
			read_configfs(s, path);
		else
			read_folder(s, path);
		return 0;
	}
	if ((result = load_named(path, &b, err)) == 0)
		source_parse(s, standard ? "standard input" : path, !standard,
		    &b);
	buf_free(&b);
	if (result == -1)
		return fail(err, "%s: %s", path, err->text);
	if (fnmatch("*.conf", path, 0) == 0 && is_folder(path, ".d", other))
		read_drop_ins(s, other);
	return 0;
}

static void
name_skipped_hosts(const struct source *s)
{
	char names[HOSTS_SHOWN * (NQN_SIZE + 2)] = "";

	for (size_t i = 0; i < MINIMUM(s->nskipped_hosts, HOSTS_SHOWN); i++) {
		strlcat(names, i > 0 ? ", " : "", sizeof(names));
		strlcat(names, s->skipped_hosts[i], sizeof(names));
	}
	output_warn(s->out,
	    "a gateway refuses a host without a secret, unless avegated.conf "
	    "has \"pass host NQN\" for it: %s%s",
	    names,
	    s->nskipped_hosts > HOSTS_SHOWN ? " and more; -j lists them all" :
					      "");
	if (!s->out->json)
		return;
	output_list(s->out, "hosts_without_secret");
	for (size_t i = 0; i < s->nskipped_hosts; i++) {
		struct buf fields = { 0 };

		field_text(&fields, "nqn", s->skipped_hosts[i]);
		output_fields(s->out, &fields);
	}
	output_list(s->out, "");
}

static void
warn_of_omissions(const struct source *s)
{
	static const char *const reasons[SKIPS] = {
		[SKIP_TLS_KEY] = "TLS keys, which are for \"tls import\"",
		[SKIP_NO_SECRET] = "hosts that have no secret",
		[SKIP_NO_OWNER] =
		    "controller secrets that belong to no subsystem",
		[SKIP_NOT_TLS] =
		    "secrets and PSKs for the AVE, which are for \"import\"",
		[SKIP_FINISHED] =
		    "finished TLS PSKs, or names of such in a keyring",
	};

	for (size_t i = 0; i < SKIPS; i++) {
		if (s->skips[i] > 0)
			output_warn(s->out, "skipped %s: %zu", reasons[i],
			    s->skips[i]);
		if (i == SKIP_NO_SECRET && s->nskipped_hosts > 0)
			name_skipped_hosts(s);
	}
	if (s->skips[SKIP_FINISHED] > 0)
		output_warn(s->out,
		    "%s: a finished TLS PSK cannot be imported: it is derived "
		    "for one identity, and the configured PSK cannot be "
		    "recovered from it; give that, or a new one, to "
		    "\"tls set\"",
		    PLACE_TEXT(s->first_finished));
	if (s->doubtful > 0)
		output_warn(s->out,
		    "keys that are taken as configured PSKs, but may be "
		    "finished ones: %zu, such as %s; replace any that was "
		    "copied from a keyring, or saved by libnvme 1.9 or 1.10",
		    s->doubtful, PLACE_TEXT(s->first_doubtful));
	if (s->port_keys > 0)
		output_warn(s->out,
		    "ports whose dhchap_key differs from their host's: %zu, "
		    "such as %s; it is taken as the host's secret, but libnvme "
		    "1.0 kept the controller's there; if that wrote the file, "
		    "rename it to dhchap_ctrl_key",
		    s->port_keys, PLACE_TEXT(s->first_port_key));
	if (s->colonless > 0)
		output_warn(s->out, "keys that lack their last colon: %zu",
		    s->colonless);
	if (s->empty_paths > EMPTY_PATHS_SHOWN)
		output_warn(s->out, "more paths that hold no %ss: %zu",
		    source_noun(s), s->empty_paths - EMPTY_PATHS_SHOWN);
	if (s->unread > 0)
		output_warn(s->out,
		    "names in a folder that are read only if given as paths: "
		    "%zu",
		    s->unread);
}

static int
no_secrets(const struct source *s, const char *path, struct error *err)
{
	if (s->tls)
		return fail_as(err, BAD_INPUT,
		    "%s: no configured TLS keys found; they are read from "
		    "nvme-cli's .conf and .json files and command lines, "
		    "SPDK's JSON, and lists",
		    path);
	return fail_as(err, BAD_INPUT, "%s: no secrets found%s%s", path,
	    s->hint != NULL ? "; " : "", s->hint != NULL ? s->hint : "");
}

int
source_finish(struct source *s, const char *path, struct error *err)
{
	progress_step("checking", 0, 0);
	source_resolve(s);
	faults_flush(&s->faults, s->out);
	if (!s->adopting)
		warn_of_omissions(s);
	if (s->over_limit)
		return fail_as(err, LIMIT,
		    "the source pairs so many names that it would pass the "
		    "memory limit of 4 times its size plus 64 MiB");
	if (s->exhausted)
		return fail(err, "out of memory");
	if (s->faults.count > 0) {
		err->code = s->faults.count == s->bad_keys ? ERROR_BAD_KEY :
		    s->faults.count == s->conflicts	   ? ERROR_CONFLICT :
							     ERROR_BAD_INPUT;
		return fail(err, "%zu error%s; nothing was imported",
		    s->faults.count, s->faults.count == 1 ? "" : "s");
	}
	return s->nkeys == 0 ? no_secrets(s, path, err) : 0;
}

int
source_read(struct source *s, const char *path, struct error *err)
{
	return read_path(s, path, err) == -1 ? -1 : source_finish(s, path, err);
}

int
source_read_all(struct source *s, char *const *paths, size_t count,
    struct error *err)
{
	if (count == 1)
		return source_read(s, paths[0], err);
	for (size_t i = 0; i < count && !s->exhausted; i++) {
		size_t before = s->nclaims + s->faults.count;

		if (read_path(s, paths[i], err) == -1) {
			faults_flush(&s->faults, s->out);
			return -1;
		}
		if (s->nclaims + s->faults.count == before && !s->exhausted &&
		    s->empty_paths++ < EMPTY_PATHS_SHOWN) {
			struct error warning;

			no_secrets(s, paths[i], &warning);
			output_warn(s->out, "%s", warning.text);
		}
		s->hint = NULL;
	}
	if (s->prune && s->empty_paths > 0)
		return fail_as(err, BAD_INPUT,
		    "a path holds no secrets, and its entities would be "
		    "pruned; nothing was imported");
	return source_finish(s, "all paths", err);
}
