/*
 * What a controller does with libave, from its own poll loop. Here one program
 * also plays the host, which is why it is given the host's secret.
 *
 *	cc example.c $(pkg-config --cflags --libs libave)
 *	./a.out ave-nqn address port subsystem-nqn psk-file host-nqn secret-file
 */
#include <err.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <ave.h>

#define WAITING 1

static const char *
read_key(const char *path, char *text, int size)
{
	FILE *file = fopen(path, "r");

	if (file == NULL || fgets(text, size, file) == NULL ||
	    fclose(file) != 0)
		errx(1, "cannot read %s", path);
	return text;
}

static void
on_verdict(void *arg, int status, int reason)
{
	*(int *)arg = status;
}

int
main(int argc, char **argv)
{
	uint8_t challenge[32], response[32];
	struct ave_request request = { .challenge = challenge,
		.response = response,
		.sequence = 1,
		.hash = AVE_SHA256,
		.role = AVE_ROLE_HOST };
	char key[256];
	int verdict = WAITING;
	struct ave *ave;

	if (argc != 8)
		errx(2,
		    "usage: ave-nqn address port subsystem-nqn psk-file "
		    "host-nqn secret-file");

	/* Once, at start-up. */
	if ((ave = ave_new()) == NULL)
		errx(1, "out of memory");
	if (ave_add_server(ave, argv[1], argv[2],
		(uint16_t)strtoul(argv[3], NULL, 10)) != AVE_OK ||
	    ave_set_entity(ave, argv[4], read_key(argv[5], key, sizeof(key))) !=
		AVE_OK)
		errx(1, "%s", ave_error(ave));

	/* The controller sends a fresh challenge, and the host responds. */
	request.responder = argv[6];
	if (getentropy(challenge, sizeof(challenge)) == -1 ||
	    ave_respond(read_key(argv[7], key, sizeof(key)), &request, argv[4],
		response) != AVE_OK)
		errx(1, "cannot compute the host's response");

	/* The controller asks, and goes on with its other work. */
	if (ave_submit(ave, &request, on_verdict, &verdict) != AVE_OK)
		errx(1, "%s", ave_error(ave));
	while (verdict == WAITING) {
		struct pollfd p = { ave_fd(ave), (short)ave_events(ave), 0 };

		if (poll(&p, 1, ave_timeout(ave)) == -1)
			err(1, "poll");
		ave_process(ave, p.revents);
	}

	if (verdict == AVE_OK || verdict == AVE_REFUSED)
		printf("%s\n", verdict == AVE_OK ? "accepted" : "refused");
	else
		warnx("no verdict: %s", ave_error(ave));
	ave_free(ave);
	return verdict != AVE_OK;
}
