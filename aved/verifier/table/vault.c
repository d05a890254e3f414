/* An allocator for keys, with free lists carved from locked chunks. */
#include <sys/mman.h>

#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>

#include "aved/verifier/table/vault.h"
#include "common/compat/bulk.h"
#include "common/sandbox/sandbox.h"
#include "common/util/log.h"

/* Blocks are whole cache lines. Each size has its own list of free ones. */
#define LINE 64
#define SMALL_MAX 8192
/* Above that, sizes go by pages. The largest are mappings of their own. */
#define PAGE 4096
#define BLOCK_MAX (128 << 10)
#define FIRST_CHUNK (32 << 10)
#define LARGEST_CHUNK BULK_UNIT

#define SIZES (BLOCK_MAX / LINE + 1)
/* Less free memory than this is not worth giving back. */
#define TRIM_MIN (16 << 20)

/* One of the largest chunks, which can be given back once it is all free. */
struct chunk {
	SLIST_ENTRY(chunk) entry;
	uint8_t *base;
	size_t carved, found_free; /* bytes */
};

static struct {
	pthread_mutex_t lock;
	void *free[SIZES];
	size_t freed;			/* bytes, since the last trim */
	SLIST_HEAD(chunks, chunk) full; /* nothing more is carved from these */
	bool releasable; /* the current chunk may be unmapped later */
	uint8_t *next;
	size_t left, chunk;
	struct limits limits;
	atomic_bool unlocked;
} vault = { .lock = PTHREAD_MUTEX_INITIALIZER, .chunk = FIRST_CHUNK };

static void
note_unlocked(void)
{
	char limit[48] = "";

	if (atomic_exchange(&vault.unlocked, true))
		return;
	if (vault.limits.locked != NO_LIMIT)
		snprintf(limit, sizeof(limit), " (the limit is %lld KiB)",
		    (long long)vault.limits.locked >> 10);
	log_warning("not all keys can be locked in memory%s, so they may reach "
		    "swap; raise %s",
	    limit, limit_advice.locked);
}

static size_t
lines_for(size_t size)
{
	size_t unit = size > SMALL_MAX ? PAGE : LINE;

	return (size + unit - 1) / unit * unit / LINE;
}

/* Whole units come in large pages, which spares thousands of page faults. */
static size_t
mapped_size(size_t size)
{
	if (size < 4 * BULK_UNIT || size > SIZE_MAX - BULK_UNIT)
		return size;
	return (size + BULK_UNIT - 1) / BULK_UNIT * BULK_UNIT;
}

static void *
map(size_t size)
{
	void *p = bulk_map(1, size);

	if (p == NULL)
		return NULL;
	if (sandbox_lock(p, size) == -1)
		note_unlocked();
	return p;
}

/* Stops carving the current chunk. If malloc(3) fails, it is never unmapped. */
static void
retire_chunk(void)
{
	size_t carved = LARGEST_CHUNK - vault.left;
	struct chunk *c;

	if (vault.releasable && (c = malloc(sizeof(*c))) != NULL) {
		*c = (struct chunk){ .base = vault.next - carved,
			.carved = carved };
		SLIST_INSERT_HEAD(&vault.full, c, entry);
	}
	vault.releasable = false;
	vault.left = 0;
}

/* Chunks start small, so that even the lowest limit covers the first. */
static void *
carve(size_t size)
{
	if (vault.left < size) {
		retire_chunk();
		while (vault.chunk < size)
			vault.chunk *= 2;
		if ((vault.next = map(vault.chunk)) == NULL)
			return NULL;
		MEMORY_FORBID(vault.next, vault.chunk);
		vault.left = vault.chunk;
		vault.releasable = vault.chunk == LARGEST_CHUNK;
		vault.chunk = MINIMUM(2 * vault.chunk, LARGEST_CHUNK);
	}
	vault.left -= size;
	vault.next += size;
	return vault.next - size;
}

void *
vault_alloc(size_t size)
{
	size_t lines = lines_for(size);
	void **block;

	if (size > BLOCK_MAX)
		return map(mapped_size(size));
	pthread_mutex_lock(&vault.lock);
	if ((block = vault.free[lines]) != NULL) {
		MEMORY_PERMIT(block, size);
		vault.free[lines] = *block;
		*block = NULL;
	} else if ((block = carve(lines * LINE)) != NULL)
		MEMORY_PERMIT(block, size);
	pthread_mutex_unlock(&vault.lock);
	return block;
}

void
vault_free(void *block, size_t size)
{
	size_t lines = lines_for(size);

	if (block == NULL)
		return;
	explicit_bzero(block, size);
	if (size > BLOCK_MAX) {
		bulk_unmap(block, mapped_size(size));
		return;
	}
	pthread_mutex_lock(&vault.lock);
	*(void **)block = vault.free[lines];
	vault.free[lines] = block;
	vault.freed += lines * LINE;
	MEMORY_FORBID(block, lines * LINE);
	pthread_mutex_unlock(&vault.lock);
}

static int
by_base(const void *a, const void *b)
{
	uintptr_t x = (uintptr_t)(*(struct chunk *const *)a)->base;
	uintptr_t y = (uintptr_t)(*(struct chunk *const *)b)->base;

	return (x > y) - (x < y);
}

static int
holds_block(const void *block, const void *chunk)
{
	uintptr_t at = (uintptr_t)block;
	uintptr_t base = (uintptr_t)(*(struct chunk *const *)chunk)->base;

	return at < base ? -1 : at - base >= LARGEST_CHUNK;
}

/*
 * The first pass counts a free list's bytes for each chunk. The second puts
 * back the blocks of the chunks that stay.
 */
static void
scan_free_list(void **block, size_t lines, struct chunk **chunks, size_t count,
    bool second)
{
	struct chunk **c;
	void **next;

	for (; block != NULL; block = next) {
		MEMORY_PERMIT(block, sizeof(*block));
		next = *block;
		c = bsearch(block, chunks, count, sizeof(struct chunk *),
		    holds_block);
		if (!second && c != NULL)
			(*c)->found_free += lines * LINE;
		else if (second &&
		    (c == NULL || (*c)->found_free < (*c)->carved)) {
			pthread_mutex_lock(&vault.lock);
			*block = vault.free[lines];
			vault.free[lines] = block;
			MEMORY_FORBID(block, sizeof(*block));
			pthread_mutex_unlock(&vault.lock);
		}
	}
}

/* Detaches the free lists while it scans them, so that no verdict waits. */
void
vault_trim(void)
{
	static void *lists[SIZES];
	struct chunk *c, **chunks = NULL;
	size_t count = 0;

	pthread_mutex_lock(&vault.lock);
	SLIST_FOREACH(c, &vault.full, entry)
		count++;
	if (vault.freed >= TRIM_MIN && count > 0 &&
	    (chunks = calloc(count, sizeof(struct chunk *))) != NULL) {
		for (size_t i = 0; i < count; i++) {
			chunks[i] = SLIST_FIRST(&vault.full);
			chunks[i]->found_free = 0;
			SLIST_REMOVE_HEAD(&vault.full, entry);
		}
		memcpy(lists, vault.free, sizeof(lists));
		memset(vault.free, 0, sizeof(vault.free));
		vault.freed = 0;
	}
	pthread_mutex_unlock(&vault.lock);
	if (chunks == NULL)
		return;
	qsort(chunks, count, sizeof(struct chunk *), by_base);
	for (size_t i = 0; i < 2 * (size_t)SIZES; i++)
		scan_free_list(lists[i % SIZES], i % SIZES, chunks, count,
		    i >= SIZES);
	for (size_t i = 0; i < count; i++) {
		c = chunks[i];
		if (c->found_free == c->carved) {
			MEMORY_PERMIT(c->base, LARGEST_CHUNK);
			bulk_unmap(c->base, LARGEST_CHUNK);
			free(c);
			continue;
		}
		pthread_mutex_lock(&vault.lock);
		SLIST_INSERT_HEAD(&vault.full, c, entry);
		pthread_mutex_unlock(&vault.lock);
	}
	free(chunks);
}

void
vault_begin(void)
{
	limits_read(&vault.limits);
	bulk_begin();
}

void
vault_lock_heap(void)
{
	if (sandbox_lock_heap() == -1)
		note_unlocked();
}

void
vault_reserve(size_t size)
{
	void *p;

	for (; sandbox_bars_locking && size > vault.left; size /= 2) {
		p = mmap(NULL, size, PROT_READ | PROT_WRITE,
		    MAP_PRIVATE | MAP_ANON, -1, 0);
		if (p != MAP_FAILED && sandbox_lock(p, size) == 0) {
			MEMORY_FORBID(p, size);
			retire_chunk();
			vault.next = p;
			vault.left = size;
		} else if (p != MAP_FAILED)
			munmap(p, size);
	}
}

bool
vault_locked(void)
{
	return !vault.unlocked;
}

int64_t
vault_limit(void)
{
	return vault.limits.locked;
}
