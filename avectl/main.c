/* avectl's options, and the table of its commands. */

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>

#include "avectl/avectl.h"
#include "avectl/progress.h"
#include "common/util/crypto.h"

/* The arguments with which probe, verify and bench reach an AVE. */
#define CLIENT                                                               \
	"[psk FILE] [ave NQN] [address ADDRESS]... [port PORT] [page FILE] " \
	"[identity VERSION] [formula NAME] [ciphers LIST] [groups LIST] "    \
	"[cert FILE] [key FILE] [ca FILE] [name HOST] [timeout TIME]"

#define PLAIN(words, syntax, shape, ctl)                      \
	{                                                     \
		words, syntax, run_plain, shape, ctl, KEY_ANY \
	}
#define OWN(words, syntax, run, ctl)                           \
	{                                                      \
		words, syntax, run, SHAPE_OBJECT, ctl, KEY_ANY \
	}
#define KEY(words, syntax, run, ctl, kind)                 \
	{                                                  \
		words, syntax, run, SHAPE_QUIET, ctl, kind \
	}

static const struct verb verbs[] = {
	KEY("entity add", "NQN [secret FILE] [psk FILE] [peer NQN]", run_key,
	    CTL_ENTITY_ADD, KEY_SECRET),
	PLAIN("entity list", "[PATTERN]", SHAPE_ARRAY, CTL_ENTITY_LIST),
	PLAIN("entity show", "NQN", SHAPE_OBJECT, CTL_ENTITY_SHOW),
	PLAIN("entity remove", "NQN", SHAPE_QUIET, CTL_ENTITY_REMOVE),
	PLAIN("entity disable", "NQN", SHAPE_QUIET, CTL_ENTITY_DISABLE),
	PLAIN("entity enable", "NQN", SHAPE_QUIET, CTL_ENTITY_ENABLE),
	KEY("secret set", "NQN [peer NQN] [secret FILE] [grace TIME]", run_key,
	    CTL_KEY_SET, KEY_SECRET),
	KEY("secret retire", "NQN [peer NQN]", run_plain, CTL_KEY_RETIRE,
	    KEY_SECRET),
	KEY("secret remove", "NQN peer NQN", run_plain, CTL_KEY_REMOVE,
	    KEY_SECRET),
	KEY("psk set", "NQN [psk FILE] [grace TIME]", run_key, CTL_KEY_SET,
	    KEY_PSK),
	KEY("psk retire", "NQN", run_plain, CTL_KEY_RETIRE, KEY_PSK),
	KEY("psk remove", "NQN", run_plain, CTL_KEY_REMOVE, KEY_PSK),
	KEY("cert set", "NQN cert FILE [grace TIME]", run_key, CTL_KEY_SET,
	    KEY_PIN),
	KEY("cert retire", "NQN", run_plain, CTL_KEY_RETIRE, KEY_PIN),
	KEY("cert remove", "NQN", run_plain, CTL_KEY_REMOVE, KEY_PIN),
	KEY("tls set", "NQN [peer NQN] [psk FILE] [grace TIME]", run_key,
	    CTL_KEY_SET, KEY_TLS),
	KEY("tls retire", "NQN [peer NQN]", run_plain, CTL_KEY_RETIRE, KEY_TLS),
	KEY("tls remove", "NQN [peer NQN]", run_plain, CTL_KEY_REMOVE, KEY_TLS),
	{ "tls import", "[dry-run] [replace] [per-peer] [grace TIME] PATH...",
	    run_import, SHAPE_OBJECT, CTL_IMPORT, KEY_TLS },
	KEY("family add", "PREFIX [psk FILE]", run_key, CTL_FAMILY_ADD,
	    KEY_PSK),
	KEY("family set", "PREFIX [psk FILE] [grace TIME]", run_key,
	    CTL_FAMILY_SET, KEY_PSK),
	KEY("family retire", "PREFIX", run_plain, CTL_FAMILY_RETIRE, KEY_PSK),
	KEY("family remove", "PREFIX", run_plain, CTL_FAMILY_REMOVE, KEY_PSK),
	PLAIN("family list", "", SHAPE_ARRAY, CTL_FAMILY_LIST),
	PLAIN("delegation add", "NQN", SHAPE_QUIET, CTL_DELEGATE),
	KEY("delegation add prefix", "PREFIX", run_plain, CTL_FAMILY_DELEGATE,
	    KEY_PSK),
	PLAIN("delegation remove", "NQN", SHAPE_QUIET, CTL_UNDELEGATE),
	KEY("delegation remove prefix", "PREFIX", run_plain,
	    CTL_FAMILY_UNDELEGATE, KEY_PSK),
	PLAIN("delegation list", "", SHAPE_ARRAY, CTL_DELEGATIONS),
	PLAIN("keys", "[PATTERN] [older TIME] [unused TIME] [outgoing]",
	    SHAPE_ARRAY, CTL_KEYS),
	PLAIN("retire", "[dry-run] PATTERN", SHAPE_OBJECT, CTL_RETIRE),
	OWN("import",
	    "[dry-run] [replace] [per-peer] [grace TIME] [prune PATTERN] "
	    "PATH...",
	    run_import, CTL_IMPORT),
	OWN("adopt", "[dry-run] SOURCE into FOLDER ave ADDRESS...", run_adopt,
	    CTL_IMPORT),
	OWN("backup", "FILE", run_backup, CTL_BACKUP),
	OWN("restore", "[dry-run] FILE", run_restore, CTL_RESTORE),
	KEY("generate master-key", "FILE", run_generate, CTL_STATUS, KEY_ANY),
	PLAIN("status", "", SHAPE_OBJECT, CTL_STATUS),
	PLAIN("connections", "", SHAPE_ARRAY, CTL_CONNECTIONS),
	{ "metrics", "", run_metrics, SHAPE_ARRAY, CTL_METRICS, KEY_ANY },
	PLAIN("audit", "[PATTERN]", SHAPE_ARRAY, CTL_AUDIT),
	PLAIN("audit trim", "TIME", SHAPE_OBJECT, CTL_AUDIT_TRIM),
	PLAIN("reload", "", SHAPE_QUIET, CTL_RELOAD),
	PLAIN("log verbose", "", SHAPE_QUIET, CTL_LOG_VERBOSE),
	PLAIN("log brief", "", SHAPE_QUIET, CTL_LOG_BRIEF),
	OWN("probe", "NQN secret FILE [hash HASH] [role ROLE] " CLIENT,
	    run_probe, CTL_STATUS),
	OWN("verify",
	    "NQN responder NQN challenge HEX response HEX sequence NUMBER "
	    "transaction NUMBER [concatenation NUMBER] [role ROLE] [secret "
	    "FILE] " CLIENT,
	    run_verify, CTL_STATUS),
	OWN("bench",
	    "NQN entities PATH [connections NUMBER] [depth NUMBER] [duration "
	    "TIME] [requests NUMBER] [wrong PERCENT] [hash HASH] [secret "
	    "FILE] " CLIENT,
	    run_bench, CTL_STATUS),
	OWN("discover",
	    "[address ADDRESS] [port PORT] [nqn NQN] [hostnqn NQN] [secret "
	    "FILE] [controller-secret FILE] [hashes LIST] [groups LIST] "
	    "[digests] [timeout TIME] [save FILE] [file FILE]",
	    run_discover, CTL_STATUS),
	PLAIN("cluster init", "[replace]", SHAPE_OBJECT, CTL_CLUSTER_INIT),
	PLAIN("cluster join", "[dry-run]", SHAPE_OBJECT, CTL_CLUSTER_JOIN),
	PLAIN("cluster status", "", SHAPE_OBJECT, CTL_CLUSTER_STATUS),
	PLAIN("cluster forget", "NAME", SHAPE_QUIET, CTL_CLUSTER_FORGET),
	PLAIN("disconnect", "NQN", SHAPE_OBJECT, CTL_DISCONNECT),
	PLAIN("why", "NQN", SHAPE_ARRAY, CTL_WHY),
	{ NULL, NULL, NULL, SHAPE_QUIET, CTL_VERBS, KEY_ANY },
};

static void
usage(FILE *to)
{
	fprintf(to,
	    "usage: avectl [-hjV] [-s socket] command [argument ...]\n");
}

static void
help(void)
{
	const char *client;

	usage(stdout);
	for (const struct verb *v = verbs; v->words != NULL; v++) {
		client = strstr(v->syntax, CLIENT);
		printf("  %s %.*s%s\n", v->words,
		    (int)(client != NULL ? (size_t)(client - v->syntax) :
					   strlen(v->syntax)),
		    v->syntax, client != NULL ? "CLIENT" : "");
	}
	printf("CLIENT is %s\n", CLIENT);
}

int
confine(struct invocation *inv, enum sandbox_role role)
{
	return sandbox_enter(role, &inv->err) == NULL ? -1 : 0;
}

static int
run(struct invocation *inv, int argc, char **argv)
{
	if (grammar_parse(inv, verbs, argc, argv) == -1 || inv->verb == NULL)
		return -1;
	inv->out.shape = inv->verb->shape;
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	if (verb_traits(inv->verb->ctl) & VERB_BULK)
		progress_begin();
	if (crypto_begin() == -1)
		return fail(&inv->err, "cannot start libcrypto");
	return confine(inv, SANDBOX_STARTING) == -1 ? -1 : inv->verb->run(inv);
}

/* Fills closed descriptors 0 to 2, so no socket gets one. Writes still fail. */
static void
hold_standard_descriptors(void)
{
	int fd;

	while ((fd = open("/dev/null", O_RDONLY)) != -1 && fd <= STDERR_FILENO)
		continue;
	if (fd != -1)
		close(fd);
}

int
main(int argc, char **argv)
{
	static struct invocation inv = { .socket = CTL_SOCKET };
	int ch, result;

	hold_standard_descriptors();
	if (getenv("AVED_SOCKET") != NULL)
		inv.socket = getenv("AVED_SOCKET");
	opterr = 0;
	while ((ch = getopt(argc, argv, "+Chjs:V")) != -1) {
		/* After a bad option, -j still says how to report it. */
		if (inv.misused && ch != 'j')
			continue;
		switch (ch) {
		case 'C':
			grammar_complete(verbs, argc - optind, argv + optind);
			return 0;
		case 'h':
			help();
			return 0;
		case 'j':
			inv.out.json = true;
			break;
		case 's':
			inv.socket = optarg;
			break;
		case 'V':
			printf("avectl " VERSION "\n");
			return 0;
		default:
			misuse(&inv,
			    optopt == 's' ? "a socket must follow -%c" :
					    "unknown option -%c",
			    optopt);
		}
	}
	output_begin(&inv.out);
	result = inv.misused ? -1 : run(&inv, argc - optind, argv + optind);
	if (inv.misused)
		inv.err.code = ERROR_USAGE;
	result |= output_end(&inv.out, result == -1 ? &inv.err : NULL);
	if (inv.misused && inv.verb != NULL)
		fprintf(stderr, "usage: avectl %s %s\n", inv.verb->words,
		    inv.verb->syntax);
	else if (inv.misused)
		usage(stderr);
	return result == 0 ? 0 : inv.misused ? 2 : 1;
}
