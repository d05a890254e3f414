/* What each role's sandbox forbids, in the first thread and in a second. */
#include <sys/types.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/utsname.h>
#include <sys/wait.h>

#include <netinet/in.h>

#include <atf-c.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>

#include "common/sandbox/sandbox.h"
#include "regress/tools/kit.h"

enum {
	WORKED,
	FAILED = 40,
	BROKEN
};

struct attempt {
	bool (*act)(void);
	int role; /* or -1 for no sandbox */
};

static pid_t bystander;
static int folder;
/* Where the test listens, and a socket that is older than the sandbox. */
static uint16_t port;
static int spare;
/* A connection, such as a parent hands over. */
static int handed;

static bool
nothing(void)
{
	struct rlimit core;

	return getrlimit(RLIMIT_CORE, &core) == 0 && core.rlim_max == 0;
}

static bool
allocate(void)
{
	return mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON,
		   -1, 0) != MAP_FAILED;
}

static bool
read_file(void)
{
	return open("/etc/passwd", O_RDONLY) != -1;
}

static bool
create_file(void)
{
	return open("../created", O_WRONLY | O_CREAT, 0600) != -1;
}

static bool
stat_path(void)
{
	struct stat st;

#ifdef AT_EMPTY_PATH
	if (fstatat(AT_FDCWD, "/etc/passwd", &st, AT_EMPTY_PATH) == 0)
		return true;
#endif
	return stat("/etc/passwd", &st) == 0;
}

static bool
remove_file(void)
{
	return unlinkat(AT_FDCWD, "../victim", 0) == 0;
}

static bool
rename_here(void)
{
	return renameat(folder, "draft", folder, "saved") == 0;
}

static bool
make_socket(void)
{
	return socket(AF_INET, SOCK_STREAM, 0) != -1;
}

/* Without bind(2), the system chooses a port. */
static bool
listen_new(void)
{
	return listen(socket(AF_INET, SOCK_STREAM, 0), 1) == 0;
}

static bool
listen_spare(void)
{
	return listen(spare, 1) == 0;
}

static bool
listen_handed(void)
{
	return listen(handed, 1) == 0;
}

static bool
connect_socket(int fd)
{
	struct sockaddr_in to = { .sin_family = AF_INET,
		.sin_port = htons(port),
		.sin_addr.s_addr = htonl(INADDR_LOOPBACK) };

	return connect(fd, (struct sockaddr *)&to, sizeof(to)) == 0;
}

static bool
connect_out(void)
{
	return connect_socket(socket(AF_INET, SOCK_STREAM, 0));
}

static bool
connect_spare(void)
{
	return connect_socket(spare);
}

static bool
connect_local(void)
{
	struct sockaddr_un to = { .sun_family = AF_UNIX,
		.sun_path = "../sock" };

	return connect(socket(AF_UNIX, SOCK_STREAM, 0), (struct sockaddr *)&to,
		   sizeof(to)) == 0;
}

static bool
execute(void)
{
	return execl("/bin/sh", "sh", "-c", ":", (char *)NULL) != -1;
}

static bool
make_process(void)
{
	pid_t pid = fork();

	if (pid == 0)
		_exit(0);
	return pid != -1;
}

static bool
lift_limit_and_fork(void)
{
	struct rlimit many = { 1000, 1000 };

	if (setuid(0) == 0)
		setrlimit(RLIMIT_NPROC, &many);
	return make_process();
}

static bool
trace(void)
{
	return ptrace(PT_TRACE_ME, 0, NULL, 0) != -1;
}

static bool
send_signal(void)
{
	return kill(bystander, 0) != -1;
}

/* Whoever else is in the group ignores this one. */
static bool
signal_group(void)
{
	return kill(0, SIGURG) != -1;
}

static bool
map_code(void)
{
	return mmap(NULL, 4096, PROT_READ | PROT_EXEC, MAP_PRIVATE | MAP_ANON,
		   -1, 0) != MAP_FAILED;
}

static bool
make_code(void)
{
	void *p = mmap(NULL, 4096, PROT_READ, MAP_PRIVATE | MAP_ANON, -1, 0);

	return mprotect(p, 4096, PROT_READ | PROT_EXEC) != -1;
}

/* Libraries make such calls innocently, and carry on when they fail. */
static bool
outlive_refusals(void)
{
	return !read_file() && !make_socket() && !make_process() &&
	    !send_signal() && !map_code() && errno != 0;
}

static void *
attempt(void *arg)
{
	const struct attempt *a = arg;
	struct error e;

	if (a->role != -1 && sandbox_enter(a->role, &e) == NULL)
		_exit(BROKEN);
	_exit(a->act() ? WORKED : FAILED);
}

static int
outcome(bool (*act)(void), int role, bool threaded)
{
	struct attempt a = { act, role };
	pthread_t thread;
	int status;
	pid_t pid;

	bystander = getpid();
	mkdir("inside", 0777);
	atf_utils_create_file("victim", "%s", "");
	atf_utils_create_file("inside/draft", "%s", "");
	ATF_REQUIRE((pid = fork()) != -1);
	if (pid == 0) {
		if (chdir("inside") == -1 ||
		    (folder = open(".", O_RDONLY)) == -1 ||
		    (spare = socket(AF_INET, SOCK_STREAM, 0)) == -1)
			_exit(BROKEN);
		if (!threaded)
			attempt(&a);
		if (pthread_create(&thread, NULL, attempt, &a) == 0)
			pthread_join(thread, NULL);
		_exit(BROKEN);
	}
	ATF_REQUIRE(waitpid(pid, &status, 0) == pid);
	ATF_REQUIRE(!WIFEXITED(status) || WEXITSTATUS(status) != BROKEN);
	return status;
}

static bool
works(bool (*act)(void), int role, bool threaded)
{
	return outcome(act, role, threaded) == 0;
}

/* It works without a sandbox, and under none. */
static void
forbidden(bool (*act)(void))
{
	ATF_REQUIRE(works(act, -1, false));
	for (int role = SANDBOX_FRONTEND; role <= SANDBOX_TOOL_SAVING; role++) {
		ATF_CHECK_MSG(!works(act, role, false), "role %d", role);
		ATF_CHECK_MSG(!works(act, role, true), "role %d, second thread",
		    role);
	}
}

#define FORBIDDEN(act)                 \
	ATF_TC_WITHOUT_HEAD(no_##act); \
	ATF_TC_BODY(no_##act, tc)      \
	{                              \
		forbidden(act);        \
	}

FORBIDDEN(read_file)
FORBIDDEN(stat_path)
FORBIDDEN(create_file)
FORBIDDEN(remove_file)
FORBIDDEN(make_socket)
FORBIDDEN(listen_new)
FORBIDDEN(listen_spare)
FORBIDDEN(execute)
FORBIDDEN(make_process)
FORBIDDEN(trace)
FORBIDDEN(send_signal)
FORBIDDEN(map_code)
FORBIDDEN(make_code)

ATF_TC_WITHOUT_HEAD(ordinary_work);
ATF_TC_BODY(ordinary_work, tc)
{
	ATF_CHECK(works(nothing, SANDBOX_STARTING, false));
	for (int role = SANDBOX_FRONTEND; role <= SANDBOX_TOOL_SAVING; role++)
		ATF_CHECK(works(allocate, role, false) &&
		    works(allocate, role, true));
}

CASE(no_connect)
{
	struct sockaddr_un at = { .sun_family = AF_UNIX, .sun_path = "sock" };
	int local = socket(AF_UNIX, SOCK_STREAM, 0);

	ATF_REQUIRE(bind(local, (struct sockaddr *)&at, sizeof(at)) == 0 &&
	    listen(local, SOMAXCONN) == 0);
	kit_listen(&port);
	forbidden(connect_out);
	forbidden(connect_spare);
	forbidden(connect_local);
}

static void
cannot_listen(const char *when)
{
	for (int role = SANDBOX_FRONTEND; role <= SANDBOX_TOOL_SAVING; role++)
		ATF_CHECK_MSG(!works(listen_handed, role, false), "role %d, %s",
		    role, when);
}

/*
 * A pledge that allows accept(2) allows listen(2) on any socket. No role has an
 * unused one, so what matters there is that a used one cannot start again.
 */
CASE(no_listen_used)
{
	struct linger reset = { 1, 0 };
	int listener = kit_listen(&port), peer;
	char byte;

	ATF_REQUIRE(connect_socket(handed = socket(AF_INET, SOCK_STREAM, 0)));
	ATF_REQUIRE((peer = accept(listener, NULL, NULL)) != -1);
	cannot_listen("connected");
	ATF_REQUIRE(setsockopt(peer, SOL_SOCKET, SO_LINGER, &reset,
			sizeof(reset)) == 0);
	close(peer);
	ATF_REQUIRE(read(handed, &byte, 1) == -1);
	cannot_listen("reset");
	close(listener);
	ATF_REQUIRE(!connect_socket(handed = socket(AF_INET, SOCK_STREAM, 0)));
	cannot_listen("refused");
}

static bool
accept_handed(void)
{
	return accept4(handed, NULL, NULL, 0) != -1;
}

CASE(no_accept)
{
	handed = kit_listen(&port);
	ATF_REQUIRE(connect_out() && connect_out());
	ATF_REQUIRE(works(accept_handed, SANDBOX_FRONTEND, false));
	ATF_CHECK(!works(accept_handed, SANDBOX_REPLICATOR, false));
}

/* The role that saves keeps root's rights on FreeBSD, and parses nothing. */
CASE(no_way_back)
{
	ATF_REQUIRE(works(lift_limit_and_fork, -1, false));
	for (int role = SANDBOX_FRONTEND; role < SANDBOX_TOOL_SAVING; role++)
		ATF_CHECK_MSG(!works(lift_limit_and_fork, role, false),
		    "role %d", role);
}

static volatile sig_atomic_t signalled;

static void
on_signal(int number)
{
	signalled = 1;
}

static bool
reaches_group(int role)
{
	signalled = 0;
	outcome(signal_group, role, false);
	return signalled;
}

/* A daemon's children start in the group of their parent and siblings. */
CASE(no_signal_group)
{
	struct sigaction action = { .sa_handler = on_signal,
		.sa_flags = SA_RESTART };

	ATF_REQUIRE(sigaction(SIGURG, &action, NULL) == 0);
	ATF_REQUIRE(reaches_group(-1));
	for (int role = SANDBOX_FRONTEND; role < SANDBOX_TOOL; role++)
		ATF_CHECK_MSG(!reaches_group(role), "role %d", role);
}

CASE(saving)
{
	ATF_CHECK(works(rename_here, SANDBOX_TOOL_SAVING, false));
	ATF_CHECK(!works(rename_here, SANDBOX_TOOL, false));
}

CASE(resolver)
{
	bool (*const acts[])(void) = { create_file, remove_file, execute,
		make_process, trace, send_signal };

	ATF_CHECK(works(allocate, SANDBOX_RESOLVER, true));
	for (size_t i = 0; i < nitems(acts); i++) {
		ATF_REQUIRE(works(acts[i], -1, false));
		ATF_CHECK_MSG(!works(acts[i], SANDBOX_RESOLVER, true),
		    "act %zu", i);
	}
}

CASE(errno_or_death)
{
	int status;

	for (int role = SANDBOX_FRONTEND; role <= SANDBOX_TOOL_SAVING; role++) {
		ATF_CHECK(works(outlive_refusals, role, false));
		status = outcome(execute, role, true);
		ATF_CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGSYS);
		status = outcome(trace, role, false);
		ATF_CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGSYS);
	}
}

static bool
system_is(const char *name)
{
	struct utsname u;

	return uname(&u) != -1 && strcmp(u.sysname, name) == 0;
}

ATF_TP_ADD_TCS(tp)
{
	ATF_TP_ADD_TC(tp, ordinary_work);
	ATF_TP_ADD_TC(tp, no_read_file);
	ATF_TP_ADD_TC(tp, no_create_file);
	ATF_TP_ADD_TC(tp, no_remove_file);
	ATF_TP_ADD_TC(tp, saving);
	ATF_TP_ADD_TC(tp, no_make_socket);
	ATF_TP_ADD_TC(tp, no_connect);
	ATF_TP_ADD_TC(tp, no_listen_new);
	ATF_TP_ADD_TC(tp, no_listen_used);
	ATF_TP_ADD_TC(tp, no_way_back);
	ATF_TP_ADD_TC(tp, no_execute);
	ATF_TP_ADD_TC(tp, no_make_process);
	ATF_TP_ADD_TC(tp, no_send_signal);
	ATF_TP_ADD_TC(tp, no_signal_group);
	/* docs/security.md says what pledge and Capsicum leave open. */
	if (system_is("Linux"))
		ATF_TP_ADD_TC(tp, errno_or_death);
	if (!system_is("OpenBSD"))
		ATF_TP_ADD_TC(tp, no_listen_spare);
	if (!system_is("FreeBSD")) {
		ATF_TP_ADD_TC(tp, no_accept);
		ATF_TP_ADD_TC(tp, resolver);
		ATF_TP_ADD_TC(tp, no_trace);
		ATF_TP_ADD_TC(tp, no_map_code);
		ATF_TP_ADD_TC(tp, no_make_code);
	}
	if (HAVE_PLAIN_FSTAT || !system_is("Linux"))
		ATF_TP_ADD_TC(tp, no_stat_path);
	return atf_no_error();
}
