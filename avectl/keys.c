/* Keys and certificates, from files, pipes and terminals. */
#include <openssl/pem.h>

#include "avectl/avectl.h"
#include "common/util/file.h"
#include "common/util/text.h"

#define CERTIFICATE_FILE_MAX (1 << 20)

static const char *
shown(const char *path)
{
	return strcmp(path, "-") == 0 ? "standard input" : path;
}

int
read_input(struct invocation *inv, const char *path, size_t limit,
    struct buf *b)
{
	bool standard = strcmp(path, "-") == 0;

	if (standard && inv->used_stdin)
		return misuse(inv,
		    "standard input can serve only one argument");
	inv->used_stdin |= standard;
	if ((standard ? file_read(STDIN_FILENO, limit, b, &inv->err) :
			file_load(path, limit, b, &inv->err)) == -1)
		return fail(&inv->err, "%s: %s", shown(path), inv->err.text);
	return 0;
}

static int
prompt(struct invocation *inv, enum key_kind kind, struct buf *b)
{
	char *line = (char *)buf_zeros(b, KEY_FILE_MAX);

	if (line == NULL ||
	    readpassphrase(kind == KEY_SECRET ? "Secret: " : "PSK: ", line,
		KEY_FILE_MAX, RPP_ECHO_OFF) == NULL)
		return fail_errno_as(&inv->err, IO,
		    "cannot read from the terminal");
	b->len = strlen(line);
	return 0;
}

/* Takes DER, or the first certificate of a PEM file. */
static int
pin_certificate(struct buf *file, struct key *key, struct error *err)
{
	const uint8_t *der = file->data;
	X509 *cert = d2i_X509(NULL, &der, (long)file->len);
	unsigned int len = 0;
	BIO *bio;

	if (cert == NULL && text_decode(file, err) == 0 &&
	    (bio = BIO_new_mem_buf(file->data, (int)file->len)) != NULL) {
		/* An empty passphrase, since a certificate never needs one. */
		cert =
		    PEM_read_bio_X509(bio, NULL, NULL, file->data + file->len);
		BIO_free(bio);
	}
	*key = (struct key){ KEY_PIN, HASH_SHA256, KEY_PIN_LEN, { 0 } };
	if (cert != NULL && !X509_digest(cert, EVP_sha256(), key->bytes, &len))
		len = 0;
	X509_free(cert);
	return len == KEY_PIN_LEN ? 0 :
				    fail(err, "no certificate in PEM or DER");
}

int
key_argument(struct invocation *inv, const char *name, enum key_kind kind,
    struct key *key)
{
	const char *path = argument(inv, name);
	struct buf b = { 0 };
	int result;

	if (path == NULL)
		return 0;
	if (kind != KEY_PIN && strcmp(path, "-") == 0 && isatty(STDIN_FILENO))
		result = prompt(inv, kind, &b);
	else
		result = read_input(inv, path,
		    kind == KEY_PIN ? CERTIFICATE_FILE_MAX : KEY_FILE_MAX, &b);
	if (result == 0 &&
	    (result = kind == KEY_PIN ?
		    pin_certificate(&b, key, &inv->err) :
		    key_parse_file(&b, kind, key, &inv->err)) == -1)
		fail_as(&inv->err, BAD_KEY, "%s: %s", shown(path),
		    inv->err.text);
	buf_free(&b);
	if (result == 1)
		output_warn(&inv->out,
		    "%s: the key lacks its last colon; other programs may "
		    "refuse it",
		    shown(path));
	return result == -1 ? -1 : 0;
}
