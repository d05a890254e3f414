/*
 * libave in a program with threads. Each thread has a handle of its own, and so
 * needs no lock. As in example.c, the program also plays the host.
 *
 *	cc -pthread example-threads.c $(pkg-config --cflags --libs libave)
 *	./a.out ave-nqn address port subsystem-nqn psk-file host-nqn secret-file
 */
#include <err.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <ave.h>

#define THREADS 4
#define REQUESTS 25

struct worker {
	pthread_t thread;
	struct ave *ave;
	const char *subsystem, *host, *secret;
	int accepted, refused;
};

static void
read_key(const char *path, char *text, int size)
{
	FILE *file = fopen(path, "r");

	if (file == NULL || fgets(text, size, file) == NULL ||
	    fclose(file) != 0)
		errx(1, "cannot read %s", path);
}

static void *
work(void *arg)
{
	struct worker *w = arg;
	uint8_t challenge[32], response[32];
	struct ave_request request = { .responder = w->host,
		.challenge = challenge,
		.response = response,
		.hash = AVE_SHA256,
		.role = AVE_ROLE_HOST };
	int verdict;

	for (int i = 0; i < REQUESTS; i++) {
		request.sequence++;
		if (getentropy(challenge, sizeof(challenge)) == -1 ||
		    ave_respond(w->secret, &request, w->subsystem, response) !=
			AVE_OK) {
			warnx("cannot compute the host's response");
			break;
		}
		/* This blocks only the calling thread. */
		if ((verdict = ave_verify(w->ave, &request, NULL)) == AVE_OK)
			w->accepted++;
		else if (verdict == AVE_REFUSED)
			w->refused++;
		else {
			warnx("no verdict: %s", ave_error(w->ave));
			break;
		}
	}
	return NULL;
}

int
main(int argc, char **argv)
{
	struct worker workers[THREADS], *w;
	char psk[256], secret[256];
	int accepted = 0, refused = 0;

	if (argc != 8)
		errx(2,
		    "usage: ave-nqn address port subsystem-nqn psk-file "
		    "host-nqn secret-file");
	read_key(argv[5], psk, sizeof(psk));
	read_key(argv[7], secret, sizeof(secret));

	/* A handle may pass from one thread to another, here and back again. */
	for (w = workers; w < workers + THREADS; w++) {
		*w = (struct worker){ .ave = ave_new(),
			.subsystem = argv[4],
			.host = argv[6],
			.secret = secret };
		if (w->ave == NULL)
			errx(1, "out of memory");
		if (ave_add_server(w->ave, argv[1], argv[2],
			(uint16_t)strtoul(argv[3], NULL, 10)) != AVE_OK ||
		    ave_set_entity(w->ave, w->subsystem, psk) != AVE_OK)
			errx(1, "%s", ave_error(w->ave));
	}
	for (w = workers; w < workers + THREADS; w++)
		if (pthread_create(&w->thread, NULL, work, w) != 0)
			errx(1, "cannot start a thread");
	for (w = workers; w < workers + THREADS; w++) {
		if (pthread_join(w->thread, NULL) != 0)
			errx(1, "cannot wait for a thread");
		accepted += w->accepted;
		refused += w->refused;
		ave_free(w->ave);
	}

	printf("%d accepted, %d refused\n", accepted, refused);
	return accepted != THREADS * REQUESTS;
}
