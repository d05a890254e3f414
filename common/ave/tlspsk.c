#include "common/ave/tlsnames.h"
#include "common/ave/tlspsk.h"

SSL_SESSION *
tlspsk_session(SSL *ssl, enum hash suite, const uint8_t *psk)
{
	const uint8_t code[] = { SUITE_CODE(suite) >> 8,
		(uint8_t)SUITE_CODE(suite) };
	const SSL_CIPHER *cipher = SSL_CIPHER_find(ssl, code);
	SSL_SESSION *session = SSL_SESSION_new();

	if (session != NULL && cipher != NULL &&
	    SSL_SESSION_set1_master_key(session, psk, hash_len(suite)) &&
	    SSL_SESSION_set_cipher(session, cipher) &&
	    SSL_SESSION_set_protocol_version(session, TLS1_3_VERSION))
		return session;
	SSL_SESSION_free(session);
	return NULL;
}
