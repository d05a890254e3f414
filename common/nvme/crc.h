/* The two checksums that NVMe uses. Neither is cryptography. */
#ifndef CRC_H
#define CRC_H

#include <stddef.h>
#include <stdint.h>

/* CRC-32 as in gzip, for key text. No table, so no index depends on a key. */
uint32_t crc32_gzip(const uint8_t *, size_t);
/* CRC-32C, for NVMe/TCP digests. */
uint32_t crc32_castagnoli(const uint8_t *, size_t);

#endif
