/*
 * Filters for what the tools of some system cannot do with binary data.
 *
 * bytes hex			as one line of hexadecimal
 * bytes unhex			the reverse
 * bytes slice OFFSET LENGTH	only those
 * bytes flip OFFSET		with one bit of that byte changed
 * bytes utf16 le|be [bom]	ASCII text, widened
 * bytes poke FILE		into the start of a file, as mappings see it
 */
#include <sys/types.h>
#include <sys/mman.h>

#include <fcntl.h>

#include "common/util/file.h"
#include "regress/tools/kit.h"

static void
widen(const struct buf *in, bool big, bool marked, struct buf *out)
{
	if (marked)
		buf_u16(out, big ? 0xfffe : 0xfeff);
	for (size_t i = 0; i < in->len; i++) {
		CHECK(in->data[i] < 0x80);
		buf_u16(out, in->data[i] << (big ? 8 : 0));
	}
}

/* On OpenBSD, a mapping does not see write(2). */
static void
poke(const struct buf *in, const char *path)
{
	int fd = open(path, O_RDWR);
	void *p;

	CHECK(fd != -1 && in->len > 0);
	p = mmap(NULL, in->len, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	CHECK(p != MAP_FAILED);
	memcpy(p, in->data, in->len);
	CHECK(msync(p, in->len, MS_SYNC) == 0);
}

int
main(int argc, char **argv)
{
	struct buf in = { 0 }, out = { 0 };
	struct error e;
	size_t at;

	CHECK(argc >= 2 && file_read(STDIN_FILENO, 1 << 30, &in, &e) == 0);
	if (strcmp(argv[1], "hex") == 0)
		kit_print_hex(in.data, in.len);
	else if (strcmp(argv[1], "unhex") == 0) {
		buf_u8(&in, 0);
		in.data[strcspn((char *)in.data, "\n")] = '\0';
		kit_hex(&out, (char *)in.data);
	} else if (argc == 4 && strcmp(argv[1], "slice") == 0) {
		at = MINIMUM(kit_number(argv[2]), in.len);
		buf_put(&out, in.data + at,
		    MINIMUM(kit_number(argv[3]), in.len - at));
	} else if (argc == 3 && strcmp(argv[1], "flip") == 0) {
		CHECK((at = kit_number(argv[2])) < in.len);
		in.data[at] ^= 1;
		out = in;
	} else if (argc >= 3 && strcmp(argv[1], "utf16") == 0)
		widen(&in, strcmp(argv[2], "be") == 0, argc > 3, &out);
	else if (argc == 3 && strcmp(argv[1], "poke") == 0)
		poke(&in, argv[2]);
	else
		errx(2, "unknown filter");
	CHECK(!out.failed && file_write(STDOUT_FILENO, out.data, out.len) == 0);
	return 0;
}
