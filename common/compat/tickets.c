/*
 * On top of OpenSSL, libtls sends TLS 1.3 tickets that nothing can redeem, and
 * has no call to stop that. So we catch its SSL_CTX as it is made. The calls
 * are looked up by name, as only libtls may decide which libssl is loaded.
 */
#include <dlfcn.h>

#include "common/compat/compat.h"

#define CLASS_SSL_CTX 1 /* OpenSSL's CRYPTO_EX_INDEX_SSL_CTX */

typedef void new_ctx_hook(void *, void *, void *, int, long, void *);

static int (*set_tickets)(void *, size_t);
static void *newest;

static void
on_new_ctx(void *ctx, void *data, void *all, int index, long argl, void *argp)
{
	newest = ctx;
}

int
tickets_watch(void)
{
	int (*add_hook)(int, long, void *, new_ctx_hook *, void *, void *);

	/* LibreSSL lacks this one, and sends no such tickets. */
	if (dlsym(RTLD_DEFAULT, "OPENSSL_version_major") == NULL)
		return 0;
	*(void **)&add_hook = dlsym(RTLD_DEFAULT, "CRYPTO_get_ex_new_index");
	*(void **)&set_tickets = dlsym(RTLD_DEFAULT, "SSL_CTX_set_num_tickets");
	if (add_hook == NULL || set_tickets == NULL ||
	    add_hook(CLASS_SSL_CTX, 0, NULL, on_new_ctx, NULL, NULL) == -1)
		return -1;
	return 0;
}

int
tickets_refuse(void)
{
	void *ctx = newest;

	newest = NULL;
	if (set_tickets == NULL)
		return 0;
	return ctx != NULL && set_tickets(ctx, 0) == 1 ? 0 : -1;
}
