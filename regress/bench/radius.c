/*
 * radius PORT USERS DEPTH SECONDS: CHAP requests for user0, user1 ... whose
 * passwords are their names. Prints verdicts, their rate and the median wait in
 * us. radius: prints a UDP port that is free.
 */
#include <netinet/in.h>

#include <openssl/evp.h>

#include "regress/tools/kit.h"

#define PACKET_MAX 64
#define SLOWEST 10000

static size_t
make_packet(uint8_t *p, size_t user)
{
	uint8_t message[64] = { 0 };
	int len = snprintf((char *)message + 1, 32, "user%zu", user);

	p[0] = 1;
	p[3] = (uint8_t)(20 + 2 + len + 19);
	arc4random_buf(p + 4, 16);
	p[20] = 1;
	p[21] = (uint8_t)(2 + len);
	memcpy(p + 22, message + 1, (size_t)len);
	p[22 + len] = 3;
	p[23 + len] = 19;
	memcpy(message + 1 + len, p + 4, 16);
	CHECK(EVP_Digest(message, (size_t)len + 17, p + 25 + len, NULL,
	    EVP_md5(), NULL));
	return p[3];
}

int
main(int argc, char **argv)
{
	static uint64_t waits[SLOWEST + 1];
	struct sockaddr_in to = { .sin_family = AF_INET,
		.sin_addr.s_addr = htonl(INADDR_LOOPBACK) };
	struct timeval limit = { 5, 0 };
	socklen_t len = sizeof(to);
	int fd = socket(AF_INET, SOCK_DGRAM, 0);
	size_t users, depth, sent = 0, done = 0, median = 0;
	int64_t start, end, now, asked[256];
	uint8_t(*pool)[PACKET_MAX], *p, answer[256];

	if (argc == 1) {
		CHECK(bind(fd, (struct sockaddr *)&to, len) == 0);
		CHECK(getsockname(fd, (struct sockaddr *)&to, &len) == 0);
		return printf("%u\n", ntohs(to.sin_port)) < 0;
	}
	CHECK(argc == 5 &&
	    (pool = calloc(users = kit_number(argv[2]), PACKET_MAX)) != NULL);
	to.sin_port = htons((uint16_t)kit_number(argv[1]));
	depth = kit_number(argv[3]);
	CHECK(connect(fd, (struct sockaddr *)&to, len) == 0);
	CHECK(setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof(limit)) ==
	    0);
	for (size_t i = 0; i < users; i++)
		make_packet(pool[i], arc4random_uniform((uint32_t)users));
	now = start = clock_now();
	end = start + (int64_t)kit_number(argv[4]) * SECOND;
	do {
		for (; now < end && sent - done < depth; sent++) {
			p = pool[sent % users];
			asked[p[1] = (uint8_t)sent] = now;
			CHECK(send(fd, p, p[3], 0) > 0);
		}
		CHECK(recv(fd, answer, sizeof(answer), 0) >= 20 &&
		    answer[0] == 2);
		now = clock_now();
		waits[MINIMUM(now - asked[answer[1]], SLOWEST)]++;
	} while (++done < sent || now < end);
	for (size_t seen = 0; (seen += waits[median]) < done / 2;)
		median++;
	printf("%zu %.0f %zu\n", done,
	    (double)done * SECOND / (double)(now - start), median);
	free(pool);
	return 0;
}
