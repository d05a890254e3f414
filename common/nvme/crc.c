#include "common/nvme/crc.h"

static uint32_t
reflected(uint32_t polynomial, const uint8_t *p, size_t len)
{
	uint32_t crc = UINT32_MAX;

	while (len-- > 0) {
		crc ^= *p++;
		for (int bit = 0; bit < 8; bit++)
			crc = crc >> 1 ^ (polynomial & (0U - (crc & 1)));
	}
	return ~crc;
}

uint32_t
crc32_gzip(const uint8_t *p, size_t len)
{
	return reflected(0xedb88320, p, len);
}

uint32_t
crc32_castagnoli(const uint8_t *p, size_t len)
{
	return reflected(0x82f63b78, p, len);
}
