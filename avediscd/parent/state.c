/* The state file: each log page's last GENCTR, and a hash of that page. */
#include <sys/types.h>
#include <sys/file.h>

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>

#include "avediscd/parent/config.h"
#include "common/nvme/crc.h"
#include "common/util/file.h"
#include "common/util/hash.h"

#define STATE_FILE "generations"
#define MAGIC "avediscd1\n"
#define HASH_LEN 32

struct state {
	bool exists;
	uint64_t generations[PAGES];
	uint8_t digests[PAGES][HASH_LEN];
};

static int
load(const char *path, struct state *s, struct error *err)
{
	struct buf b = { 0 };
	struct cursor c;
	bool sound;

	if (!(s->exists = access(path, F_OK) == 0 || errno != ENOENT))
		return 0;
	if (file_load(path, 1024, &b, err) == -1) {
		buf_free(&b);
		return -1;
	}
	c = CURSOR(b.data, b.len);
	get_bytes(&c, strlen(MAGIC));
	for (size_t i = 0; i < PAGES; i++) {
		s->generations[i] = get_u64(&c);
		get_copy(&c, s->digests[i], HASH_LEN);
	}
	sound = c.left == 4 && memcmp(b.data, MAGIC, strlen(MAGIC)) == 0 &&
	    get_u32(&c) == crc32_gzip(b.data, b.len - 4);
	buf_free(&b);
	return sound ?
	    0 :
	    fail(err, "it is damaged; without it, GENCTR starts again from 0");
}

static int
save(const char *path, const struct state *s, struct error *err)
{
	struct buf b = { 0 };
	int result;

	buf_put(&b, MAGIC, strlen(MAGIC));
	for (size_t i = 0; i < PAGES; i++) {
		buf_u64(&b, s->generations[i]);
		buf_put(&b, s->digests[i], HASH_LEN);
	}
	buf_u32(&b, crc32_gzip(b.data, b.len));
	result = b.failed ? fail(err, "out of memory") :
			    file_replace(path, 0600, b.data, b.len, err);
	buf_free(&b);
	return result;
}

static int
assign_genctr(const char *path, struct disc_config *c,
    const struct disc_config *running, struct error *err)
{
	uint8_t digest[HASH_LEN];
	struct state s = { 0 };
	bool changed = false;

	if (load(path, &s, err) == -1)
		return -1;
	for (size_t i = 0; i < PAGES; i++) {
		const struct buf *page = &c->pages[i];

		if (running != NULL && running->pages[i].len == page->len &&
		    memcmp(running->pages[i].data, page->data, page->len) ==
			0) {
			c->generations[i] = running->generations[i];
			if (s.exists)
				continue;
		} else if (!s.exists && running != NULL)
			c->generations[i] = running->generations[i] + 1;
		if (hash_digest(HASH_SHA256, page->data, page->len, digest) ==
		    -1)
			return fail(err, "cannot hash a page");
		if (s.exists)
			c->generations[i] = s.generations[i] +
			    (memcmp(digest, s.digests[i], HASH_LEN) != 0);
		changed |= !s.exists || c->generations[i] != s.generations[i];
		s.generations[i] = c->generations[i];
		memcpy(s.digests[i], digest, HASH_LEN);
	}
	return changed ? save(path, &s, err) : 0;
}

int
state_set_genctr(struct disc_config *c, const struct disc_config *running,
    struct error *err)
{
	char path[PATH_MAX + sizeof(STATE_FILE) + 1];
	int dir, result;

	snprintf(path, sizeof(path), "%s/" STATE_FILE, c->state);
	if (file_mkdirs(c->state, 0700, err) == -1)
		return fail(err, "state: %s", err->text);
	if ((dir = open(c->state, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) == -1)
		return fail_errno(err, "state %s", c->state);
	/* "avediscd -w" takes its numbers from the same file. */
	result = flock(dir, LOCK_EX) == -1 ?
	    fail_errno(err, "cannot lock it") :
	    assign_genctr(path, c, running, err);
	close(dir);
	return result == -1 ? fail(err, "state %s: %s", path, err->text) : 0;
}
