/*
 * Preloaded, it makes the disk fail. The file that $BADDISK names holds one
 * letter: F for full, W for failing writes, S for failing syncs, H for syncs
 * that hang until it changes, else all is well. With $BADDISK_DIES, the
 * process ends in place of that write, as if it had been killed.
 * For the access log, p is full in mid-line, a the same on a file that cannot
 * be cut, and h hangs its writes.
 */
#include <sys/types.h>
#include <sys/mman.h>

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static const volatile char *fault = "-";
static ssize_t (*real_pwrite)(int, const void *, size_t, off_t);
static ssize_t (*real_write)(int, const void *, size_t);
static off_t (*real_lseek)(int, off_t, int);
static int (*real_sync)(int);
static int (*real_truncate)(int, off_t);
static atomic_int sought = -1, access_log = -1;
static atomic_long writes_left;

/* Map the control file now, since the sandbox would forbid reading it later. */
__attribute__((constructor)) static void
begin(void)
{
	const char *path = getenv("BADDISK");
	const char *dies = getenv("BADDISK_DIES");
	int fd = path != NULL ? open(path, O_RDONLY) : -1;

	if (dies != NULL)
		writes_left = strtol(dies, NULL, 10);
	if (fd != -1) {
		fault = mmap(NULL, 1, PROT_READ, MAP_SHARED, fd, 0);
		close(fd);
	}
	*(void **)&real_pwrite = dlsym(RTLD_NEXT, "pwrite");
	*(void **)&real_write = dlsym(RTLD_NEXT, "write");
	*(void **)&real_lseek = dlsym(RTLD_NEXT, "lseek");
	*(void **)&real_sync = dlsym(RTLD_NEXT, "fsync");
	*(void **)&real_truncate = dlsym(RTLD_NEXT, "ftruncate");
}

static bool
write_fails(void)
{
	if (writes_left > 0 && --writes_left == 0)
		_exit(9);
	if (*fault != 'F' && *fault != 'W')
		return false;
	errno = *fault == 'F' ? ENOSPC : EIO;
	return true;
}

ssize_t
pwrite(int fd, const void *bytes, size_t len, off_t offset)
{
	return write_fails() ? -1 : real_pwrite(fd, bytes, len, offset);
}

/* Some builds of SQLite seek and then write, which no socket or log does. */
off_t
lseek(int fd, off_t offset, int whence)
{
	if (whence == SEEK_SET)
		sought = fd;
	return real_lseek(fd, offset, whence);
}

int
ftruncate(int fd, off_t len)
{
	if (*fault != 'a')
		return real_truncate(fd, len);
	errno = EPERM;
	return -1;
}

#ifdef __GLIBC__
ssize_t
pwrite64(int fd, const void *bytes, size_t len, off64_t offset)
{
	return pwrite(fd, bytes, len, offset);
}

int
ftruncate64(int fd, off64_t len)
{
	return ftruncate(fd, len);
}
#endif

/* A futex is the only way to sleep that the verifier's sandbox leaves. */
static void
nap(void)
{
	pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
	pthread_cond_t never = PTHREAD_COND_INITIALIZER;
	struct timespec until = { time(NULL) + 1, 0 };

	pthread_mutex_lock(&lock);
	pthread_cond_timedwait(&never, &lock, &until);
	pthread_mutex_unlock(&lock);
}

ssize_t
write(int fd, const void *bytes, size_t len)
{
	bool lines = len > 20 && memcmp(bytes, "{\"time\"", 7) == 0;

	if (lines)
		access_log = fd;
	if (fd != access_log)
		return fd == sought && write_fails() ?
		    -1 :
		    real_write(fd, bytes, len);
	while (*fault == 'h')
		nap();
	if (*fault != 'p' && *fault != 'a')
		return write_fails() ? -1 : real_write(fd, bytes, len);
	if (lines)
		return real_write(fd, bytes, len - 10);
	errno = ENOSPC;
	return -1;
}

int
fsync(int fd)
{
	while (*fault == 'H')
		nap();
	if (*fault != 'S')
		return real_sync(fd);
	errno = EIO;
	return -1;
}

int
fdatasync(int fd)
{
	return fsync(fd);
}
