/* The "generate master-key" command, which needs no daemon. */
#include <stdio.h>

#include "avectl/avectl.h"
#include "common/util/file.h"
#include "common/util/text.h"
#include "keystore/seal.h"

static int
deliver(struct invocation *inv, const char *path, const char *text, size_t len)
{
	if (strcmp(path, "-") != 0)
		return file_create(path, 0600, text, len, &inv->err) == -1 ?
		    fail(&inv->err, "%s: %s", path, inv->err.text) :
		    0;
	if (inv->out.json)
		return misuse(inv, "a master key cannot mix with JSON");
	if (file_write(STDOUT_FILENO, text, len) == -1 ||
	    output_sync(&inv->out) == -1)
		return fail_errno_as(&inv->err, IO, "standard output");
	return 0;
}

int
run_generate(struct invocation *inv)
{
	uint8_t key[MASTER_LEN];
	char text[2 * MASTER_LEN + 1];
	int result;

	arc4random_buf(key, sizeof(key));
	hex_encode(text, key, sizeof(key))[sizeof(text) - 1] = '\n';
	result = deliver(inv, argument(inv, "FILE"), text, sizeof(text));
	explicit_bzero(key, sizeof(key));
	explicit_bzero(text, sizeof(text));
	return result;
}
