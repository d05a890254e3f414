/*
 * timing PORT NQN AVE KEY KNOWN UNKNOWN BATCH ROUNDS: can a wrong response for
 * an enrolled name be told, by time, from one for an unknown name of the same
 * length?
 */
#include <math.h>

#include "regress/tools/kit.h"

static int
by_value(const void *a, const void *b)
{
	return (*(const double *)a > *(const double *)b) -
	    (*(const double *)a < *(const double *)b);
}

static double
nanoseconds(void)
{
	struct timespec t;

	clock_gettime(CLOCK_MONOTONIC, &t);
	return (double)t.tv_sec * 1e9 + (double)t.tv_nsec;
}

int
main(int argc, char **argv)
{
	struct credential credential = { .len = 0 };
	struct buf requests[2] = { { 0 }, { 0 } };
	uint8_t results[100 * PDU_RESULT_LEN];
	double *gaps, times[2], total = 0, mean = 0, squares = 0;
	size_t batch, rounds, kept;
	struct key key;
	SSL *ssl;

	CHECK(argc == 9 && (batch = kit_number(argv[7])) <= 100);
	CHECK((gaps = calloc(rounds = kit_number(argv[8]), sizeof(*gaps))) !=
	    NULL);
	kit_key(argv[4], &key);
	kit_derive(&credential, argv[2], argv[3], &key, 1);
	ssl = kit_client(SSL_CTX_new(TLS_client_method()), &credential,
	    kit_dial(argv[1]));
	CHECK(SSL_connect(ssl) == 1);
	for (size_t i = 0; i < 2 * batch; i++)
		kit_request(&requests[i % 2], i, argv[5 + i % 2], &key,
		    argv[2]);
	for (size_t i = 0; i < rounds; i++) {
		for (size_t n = 0, which = arc4random() & 1; n < 2;
		     n++, which ^= 1) {
			times[which] = nanoseconds();
			CHECK(SSL_write(ssl, requests[which].data,
				  (int)requests[which].len) > 0);
			CHECK(kit_read(ssl, -1, results,
				  batch * PDU_RESULT_LEN) &&
			    results[17] == 1);
			times[which] = nanoseconds() - times[which];
		}
		gaps[i] = (times[0] - times[1]) / (double)batch;
		total += times[0];
	}
	/* The scheduler's outliers are cut off: a tenth at each end. */
	qsort(gaps, rounds, sizeof(*gaps), by_value);
	kept = rounds - 2 * (rounds / 10);
	for (size_t i = 0; i < kept; i++)
		mean += gaps[rounds / 10 + i] / (double)kept;
	for (size_t i = 0; i < rounds; i++)
		squares += pow(fmin(fmax(gaps[i], gaps[rounds / 10]),
				   gaps[rounds / 10 + kept - 1]) -
			mean,
		    2);
	printf("known minus unknown %+.1f ns a request, standard error %.1f; "
	       "round trip %.0f us\n",
	    mean, sqrt(squares) / (double)kept, total / (double)rounds / 1000);
	free(gaps);
	return 0;
}
