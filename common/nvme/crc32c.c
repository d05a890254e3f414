/* CRC-32C, eight bytes at a time. A gateway checks one for each PDU. */
#include "common/nvme/crc.h"
#include "common/util/buf.h"

#define POLYNOMIAL 0x82f63b78U

/* Row n has what a byte comes to when n more bytes follow it. */
static uint32_t table[8][256];

__attribute__((constructor)) static void
fill_table(void)
{
	for (uint32_t byte = 0; byte < 256; byte++) {
		uint32_t crc = byte;

		for (size_t row = 0; row < nitems(table); row++) {
			for (int bit = 0; bit < 8; bit++)
				crc = crc >> 1 ^ (crc & 1 ? POLYNOMIAL : 0);
			table[row][byte] = crc;
		}
	}
}

uint32_t
crc32_castagnoli(const uint8_t *p, size_t len)
{
	uint32_t crc = UINT32_MAX;
	uint64_t word;

	for (; len >= 8; p += 8, len -= 8) {
		word = load_le(p, 8) ^ crc;
		crc = 0;
#pragma GCC unroll 8
		for (int i = 0; i < 8; i++)
			crc ^= table[7 - i][word >> 8 * i & 0xff];
	}
	while (len-- > 0)
		crc = crc >> 8 ^ table[0][(crc ^ *p++) & 0xff];
	return ~crc;
}
