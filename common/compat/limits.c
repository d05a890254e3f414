#include <sys/types.h>
#include <sys/resource.h>
#ifndef __linux__
#include <sys/sysctl.h>
#endif

#include <fcntl.h>

#include "common/compat/limits.h"

#if defined(__linux__)

const struct limit_advice limit_advice = {
	"LimitNOFILE in the systemd unit, or ulimit -Hn",
	"the sysctl fs.file-max",
	"the sysctl net.core.somaxconn",
	"LimitMEMLOCK in the systemd unit, or ulimit -l",
};

static int64_t
kernel_limit(const char *path)
{
	char text[32] = "";
	const char *fault = "unread";
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	int64_t n = 0;

	if (fd == -1)
		return NO_LIMIT;
	if (read(fd, text, sizeof(text) - 1) > 0) {
		text[strcspn(text, "\n")] = '\0';
		n = strtonum(text, 0, NO_LIMIT, &fault);
	}
	close(fd);
	return fault == NULL ? n : NO_LIMIT;
}

#define OPEN_FILES kernel_limit("/proc/sys/fs/file-max")
#define BACKLOG kernel_limit("/proc/sys/net/core/somaxconn")

#elif defined(__FreeBSD__)

const struct limit_advice limit_advice = {
	"openfiles in login.conf(5), or the sysctl kern.maxfilesperproc",
	"the sysctl kern.maxfiles",
	"the sysctl kern.ipc.soacceptqueue",
	"memorylocked in login.conf(5), or set a jail's allow.mlock",
};

static int64_t
kernel_limit(const char *name)
{
	size_t len = sizeof(int);
	int n;

	return sysctlbyname(name, &n, &len, NULL, 0) == 0 ? n : NO_LIMIT;
}

#define OPEN_FILES kernel_limit("kern.maxfiles")
#define BACKLOG kernel_limit("kern.ipc.soacceptqueue")

#else

const struct limit_advice limit_advice = {
	"openfiles of the daemon's class in /etc/login.conf.d",
	"the sysctl kern.maxfiles",
	"the sysctl kern.somaxconn",
	"memorylocked in login.conf(5), or restart after many enrolments",
};

static int64_t
kernel_limit(int name)
{
	int mib[] = { CTL_KERN, name }, n;
	size_t len = sizeof(n);

	return sysctl(mib, nitems(mib), &n, &len, NULL, 0) == 0 ? n : NO_LIMIT;
}

#define OPEN_FILES kernel_limit(KERN_MAXFILES)
#define BACKLOG kernel_limit(KERN_SOMAXCONN)

#endif

static int64_t
own_limit(int resource)
{
	struct rlimit r;

	if (getrlimit(resource, &r) == -1 || r.rlim_cur == RLIM_INFINITY)
		return NO_LIMIT;
	return (int64_t)MINIMUM((uint64_t)r.rlim_cur, (uint64_t)NO_LIMIT);
}

void
limits_read(struct limits *l)
{
	l->descriptors = own_limit(RLIMIT_NOFILE);
	l->locked = own_limit(RLIMIT_MEMLOCK);
	l->open_files = OPEN_FILES;
	l->backlog = BACKLOG;
}
