/* What only OpenSSL can do: external PSKs, and asking for a KeyUpdate. */
#include "common/ave/tlspsk.h"
#include "libave/client.h"

int
tls_require_openssl(struct ave *a)
{
	return AVE_OK;
}

static int
on_psk(SSL *ssl, const EVP_MD *md, const unsigned char **identity, size_t *len,
    SSL_SESSION **session)
{
	struct ave *a = SSL_get_app_data(ssl);

	*identity = (const unsigned char *)a->identity;
	*len = strlen(a->identity);
	*session = a->session;
	return SSL_SESSION_up_ref(a->session);
}

int
tls_offer_psk(struct ave *a, enum hash suite)
{
	const char *ave = a->servers[a->current].nqn;
	uint8_t retained[KEY_MAX], psk[HASH_MAX];
	struct identity id;
	bool ok;

	if (a->identity_version == 0 &&
	    strlen(a->nqn) + strlen(ave) > IDENTITY_V0_NAMES_MAX)
		return failure(a, AVE_ERR_ARGUMENT,
		    "the two NQNs are too long for identity version 0");
	ok = psk_retained(&a->key, a->formula, a->nqn, ave, retained) == 0 &&
	    identity_format(a->identity, a->identity_version, suite, a->nqn,
		ave, retained, a->key.len) == 0 &&
	    identity_parse(a->identity, strlen(a->identity), ave, &id) == 0 &&
	    psk_tls(&id, retained, a->key.len, psk) == 0 &&
	    (a->session = tlspsk_session(a->ssl, suite, psk)) != NULL &&
	    SSL_set_ciphersuites(a->ssl, suite_name(suite));
	explicit_bzero(retained, sizeof(retained));
	explicit_bzero(psk, sizeof(psk));
	SSL_set_psk_use_session_callback(a->ssl, on_psk);
	return ok ? AVE_OK :
		    failure(a, AVE_ERR_MEMORY, "cannot derive the TLS PSK");
}

int
tls_update_key(struct ave *a)
{
	if (!a->updating &&
	    !SSL_key_update(a->ssl, SSL_KEY_UPDATE_NOT_REQUESTED))
		return failure(a, AVE_ERR_NETWORK, "cannot send a KeyUpdate");
	a->updating = true;
	return AVE_OK;
}

bool
tls_buffered(struct ave *a)
{
	return SSL_has_pending(a->ssl);
}
