/* Replaces openssl.c for LibreSSL: no external PSKs, and no KeyUpdate. */
#include "libave/client.h"

int
tls_require_openssl(struct ave *a)
{
	return failure(a, AVE_ERR_ARGUMENT,
	    "this libave was built without OpenSSL, so it has no PSKs and no "
	    "keep-alive; use a certificate");
}

int
tls_offer_psk(struct ave *a, enum hash suite)
{
	return tls_require_openssl(a);
}

int
tls_update_key(struct ave *a)
{
	return tls_require_openssl(a);
}

bool
tls_buffered(struct ave *a)
{
	return SSL_pending(a->ssl) > 0;
}
