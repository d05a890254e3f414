/*
 * Preloaded, it makes libssl do what other builds of it, and of libc, are known
 * to do. $QUIRK names which, and each says on standard error that it ran. Two
 * more set the clock ahead. "spin" keeps a process busy from SIGUSR1 until
 * SIGUSR2, and makes other processes' processor time seem ten times as long.
 * With "nomem", SIGUSR1 makes the first malloc(3) after a message from a
 * sibling or a child fail, and SIGUSR2 the second.
 *
 * $SHORTAGE names a folder. While that holds a file with the name of a call
 * below, the call fails as it would for want of descriptors, processes or
 * memory.
 */
#include <sys/types.h>
#include <sys/socket.h>
#include <sys/uio.h>

#include <netinet/in.h>
#include <netinet/tcp.h>

#include <dlfcn.h>
#include <errno.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <time.h>

#include <openssl/ssl.h>

#define LINUX_TCP_ULP 31
#define PARENT_CHANNEL 3

static const char *quirk = "", *shortage;
static bool no_threads;
static volatile sig_atomic_t failing_malloc;
static int mallocs_left;

static bool
is_short(const char *call, int error)
{
	char path[PATH_MAX];

	if (shortage == NULL)
		return false;
	snprintf(path, sizeof(path), "%s/%s", shortage, call);
	if (access(path, F_OK) == -1)
		return false;
	errno = error;
	return true;
}

static void
spin(int number)
{
	static volatile sig_atomic_t busy;

	for (busy = number == SIGUSR1; busy;)
		continue;
}

static void
plan_failure(int number)
{
	failing_malloc = number == SIGUSR1 ? 1 : 2;
}

static void
catch_both(void (*handler)(int))
{
	if (signal(SIGUSR1, handler) == SIG_ERR ||
	    signal(SIGUSR2, handler) == SIG_ERR)
		abort();
}

__attribute__((constructor)) static void
begin(void)
{
	const char *name = getenv("QUIRK");

	if (name != NULL)
		quirk = name;
	if (strcmp(quirk, "spin") == 0)
		catch_both(spin);
	if (strcmp(quirk, "nomem") == 0)
		catch_both(plan_failure);
	shortage = getenv("SHORTAGE");
	if (is_short("loader", ENOMEM))
		_exit(127);
	/* A child makes its threads after its chroot. */
	no_threads = is_short("pthread_create", EAGAIN);
}

pid_t
fork(void)
{
	pid_t (*real)(void);

	*(void **)&real = dlsym(RTLD_NEXT, "fork");
	return is_short("fork", EAGAIN) ? -1 : real();
}

int
pthread_create(pthread_t *thread, const pthread_attr_t *attr,
    void *(*start)(void *), void *arg)
{
	int (*real)(pthread_t *, const pthread_attr_t *, void *(*)(void *),
	    void *);

	*(void **)&real = dlsym(RTLD_NEXT, "pthread_create");
	return no_threads ? (errno = EAGAIN) : real(thread, attr, start, arg);
}

int
pipe2(int fds[2], int flags)
{
	int (*real)(int *, int);

	*(void **)&real = dlsym(RTLD_NEXT, "pipe2");
	return is_short("pipe2", ENFILE) ? -1 : real(fds, flags);
}

int
socketpair(int family, int type, int protocol, int fds[2])
{
	int (*real)(int, int, int, int *);

	*(void **)&real = dlsym(RTLD_NEXT, "socketpair");
	return is_short("socketpair", ENFILE) ?
	    -1 :
	    real(family, type, protocol, fds);
}

/* Fails only when passing a descriptor, which only a parent does. */
ssize_t
sendmsg(int fd, const struct msghdr *message, int flags)
{
	static const char text[] = "sendmsg failed\n";
	ssize_t (*real)(int, const struct msghdr *, int);

	*(void **)&real = dlsym(RTLD_NEXT, "sendmsg");
	if (message->msg_controllen == 0 || !is_short("sendmsg", EMFILE))
		return real(fd, message, flags);
	if (write(STDERR_FILENO, text, sizeof(text) - 1) == -1)
		abort();
	return -1;
}

ssize_t
recvmsg(int fd, struct msghdr *message, int flags)
{
	static ssize_t (*real)(int, struct msghdr *, int);

	if (real == NULL)
		*(void **)&real = dlsym(RTLD_NEXT, "recvmsg");
	mallocs_left = fd != PARENT_CHANNEL ? failing_malloc : 0;
	return real(fd, message, flags);
}

void *
malloc(size_t size)
{
	static void *(*real)(size_t);

	if (real == NULL)
		*(void **)&real = dlsym(RTLD_NEXT, "malloc");
	if (mallocs_left == 0 || --mallocs_left > 0)
		return real(size);
	failing_malloc = 0;
	errno = ENOMEM;
	return NULL;
}

/* True if $QUIRK is this one. Logs by writev(2), as musl's stdio would. */
static bool
has_quirk(const char *name)
{
	char text[] = "6a quirk ran\n";
	struct iovec line = { text, sizeof(text) - 1 };

	if (strcmp(quirk, name) != 0)
		return false;
	if (writev(STDERR_FILENO, &line, 1) == -1)
		abort();
	return true;
}

SSL_CTX *
SSL_CTX_new(const SSL_METHOD *method)
{
	SSL_CTX *(*real)(const SSL_METHOD *);
	FILE *policy;

	if (has_quirk("policy") && (policy = fopen("/etc/passwd", "r")) != NULL)
		(void)fclose(policy);
	*(void **)&real = dlsym(RTLD_NEXT, "SSL_CTX_new");
	return real(method);
}

SSL *
SSL_new(SSL_CTX *ctx)
{
	SSL *(*real)(SSL_CTX *);
	sigset_t none;

	sigemptyset(&none);
	if (has_quirk("ktls"))
		setsockopt(STDIN_FILENO, IPPROTO_TCP, LINUX_TCP_ULP, "tls", 4);
	if (has_quirk("sigmask"))
		sigprocmask(SIG_BLOCK, &none, NULL);
	*(void **)&real = dlsym(RTLD_NEXT, "SSL_new");
	return real(ctx);
}

long
SSL_CTX_ctrl(SSL_CTX *ctx, int command, long number, void *pointer)
{
	long (*real)(SSL_CTX *, int, long, void *);

	/* A "?", as in libssl's own default, makes a group optional. */
	if (command == SSL_CTRL_SET_GROUPS_LIST &&
	    strstr(pointer, "X25519") != NULL && strchr(pointer, '?') == NULL &&
	    has_quirk("fips"))
		return 0;
	*(void **)&real = dlsym(RTLD_NEXT, "SSL_CTX_ctrl");
	return real(ctx, command, number, pointer);
}

/* On Linux, the clock of another process has a negative number. */
int
clock_gettime(clockid_t clock, struct timespec *t)
{
	static int (*real)(clockid_t, struct timespec *);

	if (real == NULL)
		*(void **)&real = dlsym(RTLD_NEXT, "clock_gettime");
	if (real(clock, t) == -1)
		return -1;
	if (clock < 0 && strcmp(quirk, "spin") == 0) {
		t->tv_sec = t->tv_sec * 10 + t->tv_nsec / 100000000;
		t->tv_nsec = t->tv_nsec % 100000000 * 10;
	}
	return 0;
}

/* A clock that is two hours or ten years ahead. */
time_t
time(time_t *where)
{
	struct timespec now = { 0, 0 };

	clock_gettime(CLOCK_REALTIME, &now);
	if (strcmp(quirk, "later") == 0)
		now.tv_sec += (time_t)2 * 60 * 60;
	if (strcmp(quirk, "future") == 0)
		now.tv_sec += (time_t)10 * 365 * 24 * 60 * 60;
	if (where != NULL)
		*where = now.tv_sec;
	return now.tv_sec;
}
