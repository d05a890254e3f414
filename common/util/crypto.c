#include <openssl/crypto.h>
#include <openssl/rand.h>

#include "common/util/crypto.h"
#include "common/util/hash.h"

int
crypto_begin(void)
{
	uint8_t bytes[HASH_MAX];

	if (!OPENSSL_init_crypto(OPENSSL_INIT_NO_LOAD_CONFIG, NULL) ||
	    RAND_bytes(bytes, sizeof(bytes)) != 1)
		return -1;
	return hash_digest(HASH_SHA256, "", 0, bytes);
}
