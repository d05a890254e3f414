#include <openssl/err.h>

#include "common/ave/tlsgroups.h"
#include "common/util/crypto.h"

int
tls_library_begin(void)
{
	SSL_CTX *ctx;

	if (crypto_begin() == -1 ||
	    !OPENSSL_init_ssl(OPENSSL_INIT_NO_LOAD_CONFIG |
		    OPENSSL_INIT_LOAD_SSL_STRINGS |
		    OPENSSL_INIT_LOAD_CRYPTO_STRINGS,
		NULL) ||
	    (ctx = SSL_CTX_new(TLS_method())) == NULL)
		return -1;
	SSL_CTX_free(ctx);
	return 0;
}

int
tls_offer_groups(SSL_CTX *ctx, const char *list)
{
	char wanted[TLS_LIST_SIZE], usable[TLS_LIST_SIZE] = "";
	char *rest = wanted, *name;

	strlcpy(wanted, list, sizeof(wanted));
	if (SSL_CTX_set1_groups_list(ctx, wanted))
		return 0;
	while (strcmp(list, TLS_ALL_GROUPS) == 0 &&
	    (name = strsep(&rest, ":")) != NULL) {
		if (!SSL_CTX_set1_groups_list(ctx, name))
			continue;
		strlcat(usable, usable[0] != '\0' ? ":" : "", sizeof(usable));
		strlcat(usable, name, sizeof(usable));
	}
	ERR_clear_error();
	if (usable[0] == '\0' || !SSL_CTX_set1_groups_list(ctx, usable))
		return -1;
	return 0;
}
