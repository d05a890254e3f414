#include <sys/types.h>
#include <sys/mman.h>

#include <pthread.h>

#include "common/compat/bulk.h"

static void *
map_plain(size_t size)
{
	void *p = mmap(NULL, size, PROT_READ | PROT_WRITE,
	    MAP_PRIVATE | MAP_ANON, -1, 0);

	return p == MAP_FAILED ? NULL : p;
}

#ifdef __linux__
/*
 * The sandbox forbids MADV_HUGEPAGE, but mremap(2) keeps that advice. So one
 * untouched page, the seed, is advised beforehand. Each table is grown from the
 * seed, and a page at the table's end is the next seed.
 */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static uint8_t *seed;
static size_t page;

void
bulk_begin(void)
{
	page = (size_t)getpagesize();
	if ((seed = map_plain(page)) != NULL &&
	    madvise(seed, page, MADV_HUGEPAGE) == -1) {
		munmap(seed, page);
		seed = NULL;
	}
}

static void *
map_large(size_t size)
{
	uint8_t *p = MAP_FAILED;
	size_t skip;

	pthread_mutex_lock(&lock);
	if (seed != NULL)
		p = mremap(seed, page, size + BULK_UNIT, MREMAP_MAYMOVE);
	if (p != MAP_FAILED) {
		if ((skip = -(uintptr_t)p % BULK_UNIT) > 0)
			munmap(p, skip);
		p += skip;
		seed = p + size;
		if (skip + page < BULK_UNIT)
			munmap(seed + page, BULK_UNIT - skip - page);
	}
	pthread_mutex_unlock(&lock);
	return p == MAP_FAILED ? NULL : p;
}
#else
/* FreeBSD uses large pages unasked, and OpenBSD has none to give. */
void
bulk_begin(void)
{
}

static void *
map_large(size_t size)
{
	return NULL;
}
#endif

void *
bulk_map(size_t count, size_t size)
{
	void *p = NULL;

	if (size == 0 || count > SIZE_MAX / 2 / size)
		return NULL;
	size *= count;
	if (size > 0 && size % BULK_UNIT == 0)
		p = map_large(size);
	return p != NULL ? p : map_plain(size);
}

void
bulk_unmap(void *p, size_t size)
{
	munmap(p, size);
}
