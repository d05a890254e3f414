/*
 * futureentry MASTER-KEY: copies an entry's value in etcd from standard input
 * to standard output, as a later release might have written it: authentic, but
 * with a kind of item that this release does not know.
 */
#include <fcntl.h>

#include "common/util/file.h"
#include "keystore/envelope.h"
#include "keystore/seal.h"
#include "regress/tools/kit.h"

#define UNKNOWN_ITEM 0x7f

int
main(int argc, char **argv)
{
	static uint8_t value[4096], copy[sizeof(value)];
	size_t len = fread(value, 1, sizeof(value), stdin), at;
	struct envelope_keys keys = { .count = 0 };
	uint8_t master[MASTER_LEN];
	struct buf entry = { 0 };
	struct position position;
	struct cursor contents;
	struct error error;

	CHECK(argc == 2 && feof(stdin));
	CHECK(master_read(open(argv[1], O_RDONLY), master, &error) == 0);
	CHECK(envelope_keys_add(&keys, master) == 0);
	/* The replicator's label comes first. */
	for (at = 0;; at++) {
		CHECK(at < len);
		memcpy(copy, value + at, len - at);
		if (envelope_open(copy, len - at, &keys, ENVELOPE_ENTRY,
			&position, &contents) == ENVELOPE_SOUND)
			break;
	}
	envelope_begin(&entry);
	buf_u8(&entry, UNKNOWN_ITEM);
	buf_put(&entry, contents.p + 1, contents.left - 1);
	CHECK(envelope_seal(&entry, &keys, ENVELOPE_ENTRY, &position) == 0);
	CHECK(file_write(STDOUT_FILENO, value, at) == 0 &&
	    file_write(STDOUT_FILENO, entry.data, entry.len) == 0);
	return 0;
}
