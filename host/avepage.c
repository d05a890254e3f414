#include "common/ave/avelog.h"
#include "host/avepage.h"

#define READS_MAX 10

/* 1 if the page changed while it was being read, else 0 or -1. */
static int
read_page(struct host *h, struct buf *page)
{
	uint8_t header[AVELOG_HEADER_LEN];
	uint64_t generation;
	size_t len, rest;

	buf_reset(page);
	if (host_read_log(h, LOG_AVE, 0, header, sizeof(header)) == -1 ||
	    avelog_length(header, sizeof(header), &len, h->err) == -1)
		return -1;
	generation = load_le(header, 8);
	rest = (len - sizeof(header) + 3) / 4 * 4;
	buf_put(page, header, sizeof(header));
	if (buf_zeros(page, rest) == NULL)
		return fail(h->err, "out of memory");
	/* This read may fail if the page shrank; the generation shows that. */
	int result = host_read_log(h, LOG_AVE, sizeof(header),
	    page->data + sizeof(header), rest);

	page->len = len;
	if (host_read_log(h, LOG_AVE, 0, header, sizeof(header)) == -1)
		return -1;
	return load_le(header, 8) != generation ? 1 : result;
}

int
host_read_aves(struct host *h, struct buf *page)
{
	int result = 1;

	for (int i = 0; result == 1 && i < READS_MAX; i++)
		result = read_page(h, page);
	return result == 1 ? fail_as(h->err, BUSY, "the page keeps changing") :
			     result;
}
