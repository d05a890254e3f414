#include <sys/mman.h>

#include <pthread.h>

#include "aved/verifier/vault.h"
#include "common/sandbox/sandbox.h"

/* Blocks are whole cache lines. Each size has its own list of free ones. */
#define LINE 64
#define SMALL_MAX 8192
#define FIRST_CHUNK (32 << 10)
#define LARGEST_CHUNK (1 << 20)

static struct {
	pthread_mutex_t lock;
	void *free[SMALL_MAX / LINE + 1];
	uint8_t *next;
	size_t left, chunk;
} vault = { .lock = PTHREAD_MUTEX_INITIALIZER, .chunk = FIRST_CHUNK };

static void *
map(size_t size)
{
	void *p = mmap(NULL, size, PROT_READ | PROT_WRITE,
	    MAP_PRIVATE | MAP_ANON, -1, 0);

	if (p == MAP_FAILED)
		return NULL;
	sandbox_lock(p, size);
	return p;
}

/* Chunks start small, so that even the lowest limit covers the first. */
static void *
carve(size_t size)
{
	if (vault.left < size) {
		vault.left = 0;
		if ((vault.next = map(vault.chunk)) == NULL)
			return NULL;
		MEMORY_FORBID(vault.next, vault.chunk);
		vault.left = vault.chunk;
		vault.chunk = MINIMUM(2 * vault.chunk, LARGEST_CHUNK);
	}
	vault.left -= size;
	vault.next += size;
	return vault.next - size;
}

void *
vault_alloc(size_t size)
{
	size_t lines = (size + LINE - 1) / LINE;
	void **block;

	if (size > SMALL_MAX)
		return map(size);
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
	size_t lines = (size + LINE - 1) / LINE;

	if (block == NULL)
		return;
	explicit_bzero(block, size);
	if (size > SMALL_MAX) {
		munmap(block, size);
		return;
	}
	pthread_mutex_lock(&vault.lock);
	*(void **)block = vault.free[lines];
	vault.free[lines] = block;
	MEMORY_FORBID(block, lines * LINE);
	pthread_mutex_unlock(&vault.lock);
}
