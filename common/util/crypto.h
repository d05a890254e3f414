/* Setting libcrypto up, while files are still within reach. */
#ifndef CRYPTO_H
#define CRYPTO_H

/*
 * Loads the providers and seeds the random generator. openssl.cnf is not read,
 * so that a system's policy cannot change what we offer. 0 or -1.
 */
int crypto_begin(void);

#endif
