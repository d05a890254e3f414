/*
 * Tells configured PSKs from finished TLS PSKs, which have the same form. A
 * finished one is derived for one PSK identity, and that cannot be undone.
 */
#include <ctype.h>

#include "avectl/import/claims.h"

#define UNHASHED "NVMeTLSkey-1:00:"

bool
is_psk_identity(const char *s)
{
	return strncmp(s, "NVMe", 4) == 0 && (s[4] == '0' || s[4] == '1') &&
	    (s[5] == 'R' || s[5] == 'G') && s[6] == '0';
}

void
source_skip_finished(struct source *s, struct place place)
{
	if (s->skips[SKIP_FINISHED] == 0)
		s->first_finished = source_keep_place(s, place);
	source_skip(s, SKIP_FINISHED);
}

const struct key *
source_decode_tls(struct source *s, struct place place, const char *text,
    enum tls_origin origin)
{
	const struct key *key;

	if (text == NULL)
		text = "";
	/* libnvme derives from a 00 key even if it is given an identity. */
	if (strncmp(text, UNHASHED, strlen(UNHASHED)) == 0)
		origin = TLS_CONFIGURED;
	/* A serial number or an identity names a key in the kernel's keyring.
	 */
	if (origin == TLS_IDENTIFIED || isdigit((unsigned char)*text) ||
	    is_psk_identity(text)) {
		source_skip_finished(s, place);
		return NULL;
	}
	if (*text == '\0')
		return NULL;
	key = source_decode(s, place, text, strlen(text), KEY_TLS);
	if (key != NULL && origin == TLS_DOUBTFUL && s->doubtful++ == 0)
		s->first_doubtful = source_keep_place(s, place);
	return key;
}
