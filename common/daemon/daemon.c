#include <sys/types.h>
#include <sys/stat.h>

#include <errno.h>
#include <fcntl.h>
#include <pwd.h>
#include <stdio.h>

#include "common/daemon/daemon.h"
#include "common/daemon/logqueue.h"
#include "common/sandbox/sandbox.h"
#include "common/util/file.h"

/* Tells a daemon that it has restarted in the background. Across releases. */
#define DETACHED "AVED_DETACHED"

static void
usage(const char *name, const struct own_option *own)
{
	fprintf(stderr, "usage: %s [-dnvV] [-f file] [-P pidfile]%s\n", name,
	    own != NULL ? own->usage : "");
	exit(2);
}

/* The daemon changes folder, and needs its files again later. */
static void
make_absolute(char *to, const char *path)
{
	char cwd[PATH_MAX] = "";

	if (path[0] != '/' && getcwd(cwd, sizeof(cwd)) == NULL)
		fatal("cannot find the current folder: %s", strerror(errno));
	if (snprintf(to, PATH_MAX, "%s%s%s", cwd, cwd[0] != '\0' ? "/" : "",
		path) >= PATH_MAX)
		fatal("%s: the path is too long", path);
}

static void
find_libexec(struct daemon *d, const char *argv0)
{
	char sbin[PATH_MAX];

	if (self_path(argv0, d->self) == -1)
		fatal("cannot find this program: %s", strerror(errno));
	file_split(d->self, sbin);
	file_split(sbin, d->libexec);
	if (strlcat(d->libexec, "/libexec/aved", PATH_MAX) >= PATH_MAX)
		fatal("%s: the path is too long", d->self);
}

void
daemon_options(struct daemon *d, const char *name, int argc, char **argv,
    struct own_option *own)
{
	char standard[PATH_MAX], letters[16];
	const char *config = standard;
	int ch;

	d->detached = getenv(DETACHED) != NULL;
	unsetenv(DETACHED);
	log_open(name, d->detached ? LOG_TO_SYSLOG : LOG_TO_STDERR);
	d->name = name;
	d->starter = -1;
	snprintf(standard, sizeof(standard), SYSCONFDIR "/%s.conf", name);
	snprintf(letters, sizeof(letters), "df:nP:Vv%s",
	    own != NULL ? own->letter : "");
	while ((ch = getopt(argc, argv, letters)) != -1) {
		switch (ch) {
		case 'd':
			d->foreground = true;
			break;
		case 'f':
			config = optarg;
			break;
		case 'n':
			d->check_only = true;
			break;
		case 'P':
			make_absolute(d->pid_path, optarg);
			break;
		case 'V':
			printf("%s " VERSION "\n", name);
			exit(0);
		case 'v':
			d->verbose = true;
			break;
		default:
			if (own == NULL || ch != own->letter[0])
				usage(name, own);
			own->given = true;
			own->value = optarg;
		}
	}
	if (optind != argc)
		usage(name, own);
	make_absolute(d->config, config);
	find_libexec(d, argv[0]);
	release_begin(d);
	d->argv = argv;
	if (getcwd(d->cwd, sizeof(d->cwd)) == NULL)
		d->cwd[0] = '\0';
}

/* The original process waits for one byte, and exits 1 if none comes. */
static void
detach(struct daemon *d)
{
	int ends[2];
	pid_t pid;
	char byte;

	if (pipe2(ends, O_CLOEXEC) == -1 || (pid = fork()) == -1)
		fatal("cannot go into the background: %s", strerror(errno));
	if (pid > 0) {
		close(ends[1]);
		_exit(read(ends[0], &byte, 1) == 1 ? 0 : 1);
	}
	close(ends[0]);
	d->starter = ends[1];
	if (setsid() == -1)
		fatal("cannot start a session: %s", strerror(errno));
	log_open(d->name, LOG_TO_STDERR | LOG_TO_SYSLOG);
}

static int
open_null(void)
{
	int fd = open("/dev/null", O_RDWR);

	if (fd == -1)
		fatal("/dev/null: %s", strerror(errno));
	return fd;
}

void
daemon_begin(struct daemon *d)
{
	struct error err;
	int fd;

	/* No socket may take the place of a closed standard descriptor. */
	while ((fd = open_null()) <= STDERR_FILENO)
		continue;
	closefrom(fd);
	umask(077);
	file_raise_limit();
	limits_read(&d->limits);
	if (!d->foreground && !d->detached)
		detach(d);
	if (d->pid_path[0] != '\0' &&
	    lockfile_take(&d->pid_file, d->pid_path, &err) == -1)
		fatal("pid file: %s", err.text);
	if (chdir("/") == -1)
		fatal("/: %s", strerror(errno));
	if (sandbox_enter(SANDBOX_PARENT, &err) == NULL)
		fatal("%s", err.text);

	loop_init();
	logqueue_start();
}

void
daemon_ready(struct daemon *d)
{
	int null;

	d->ready = true;
	if (d->starter == -1)
		return;
	log_open(d->name, LOG_TO_SYSLOG);
	log_flush();
	null = open_null();
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		if (dup2(null, fd) == -1)
			fatal("cannot leave the terminal: %s", strerror(errno));
	close(null);
	if (write(d->starter, "", 1) == -1)
		log_warning("the command that started %s has gone", d->name);
	close(d->starter);
	d->starter = -1;
}

/* Service managers know the daemon by its pid or its arguments: keep both. */
static void
restart(const struct daemon *d)
{
	if (d->cwd[0] != '\0' && chdir(d->cwd) == -1)
		log_warning("%s: %s", d->cwd, strerror(errno));
	log_flush();
	if (d->foreground || setenv(DETACHED, "1", 1) == 0)
		execv(d->self, d->argv);
	fatal("cannot run %s: %s", d->self, strerror(errno));
}

int
daemon_end(struct daemon *d)
{
	if (d->ready)
		log_info("stopped");
	lockfile_release(&d->pid_file);
	if (d->restarting)
		restart(d);
	log_flush();
	return d->status;
}

int
account_find(struct account *a, const char *name, struct error *err)
{
	bool root = geteuid() == 0;
	const struct passwd *pw = root ? getpwnam(name) : getpwuid(geteuid());

	if (root && pw == NULL)
		return fail(err,
		    "there is no user \"%s\"; create it, or name another in "
		    "the configuration",
		    name);
	if (root && (pw->pw_uid == 0 || pw->pw_gid == 0))
		return fail(err, "user \"%s\" is privileged; name another",
		    name);
	a->uid = root ? pw->pw_uid : geteuid();
	a->gid = root ? pw->pw_gid : getegid();
	strlcpy(a->name, pw != NULL ? pw->pw_name : "?", sizeof(a->name));
	return 0;
}
