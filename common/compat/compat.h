/* What differs between systems, behind the names that the BSDs use. */
#ifndef COMPAT_H
#define COMPAT_H

#include <sys/types.h>
#ifdef __linux__
#include <bsd/sys/queue.h>
#else
#include <sys/queue.h>
#endif

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#ifdef __linux__
#include <bsd/readpassphrase.h>
#include <bsd/stdlib.h>
#include <bsd/string.h>
#include <bsd/unistd.h>
#else
#include <readpassphrase.h>
#endif

#ifndef nitems
#define nitems(a) (sizeof(a) / sizeof((a)[0]))
#endif
#define MINIMUM(a, b) ((a) < (b) ? (a) : (b))
#define MAXIMUM(a, b) ((a) > (b) ? (a) : (b))
#define PRINTF_LIKE(f, a) __attribute__((format(printf, f, a)))

#define CACHE_LINE 64

/* Starts loading memory. GCC drops a function that only prefetches. */
static inline void
prefetch(const void *p)
{
	__builtin_prefetch(p);
	__asm__ volatile("");
}

#ifdef __FreeBSD__
/* Wipes and frees. */
void freezero(void *, size_t);
#endif

/* Lets AddressSanitizer watch memory that does not come from malloc(3). */
#ifdef WITH_SANITIZERS
#include <sanitizer/asan_interface.h>
#define MEMORY_FORBID(p, n) ASAN_POISON_MEMORY_REGION(p, n)
#define MEMORY_PERMIT(p, n) ASAN_UNPOISON_MEMORY_REGION(p, n)
#else
#define MEMORY_FORBID(p, n) ((void)(p), (void)(n))
#define MEMORY_PERMIT(p, n) ((void)(p), (void)(n))
#endif

/*
 * Linux's fstat(3) may be a call that also takes a path, which a sandbox cannot
 * vet. These architectures have a plain one that fills in libc's struct stat.
 */
#if defined(__linux__) && defined(__LP64__) &&                          \
    (defined(__x86_64__) || defined(__aarch64__) || defined(__riscv) || \
	defined(__powerpc64__) || defined(__s390x__))
#define HAVE_PLAIN_FSTAT 1
#else
#define HAVE_PLAIN_FSTAT 0
#endif

struct stat;

/* fstat(2), in a form that works in every sandbox. */
int fd_stat(int, struct stat *);

/* Stores the running program's absolute path in PATH_MAX bytes. 0 or -1. */
int self_path(const char *argv0, char *path);

/* Stop libtls's session tickets: watch once, refuse after tls_configure(). */
int tickets_watch(void);
int tickets_refuse(void);

/* True for an errno that means too few descriptors, processes or memory. */
bool errno_is_shortage(int);

/* Asks a TCP socket to find a dead peer within minutes. 0 or -1. */
int tcp_keepalive(int fd);

#endif
