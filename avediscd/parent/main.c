#include <stdio.h>

#include "avediscd/parent/parent.h"
#include "common/util/crypto.h"
#include "common/util/file.h"

static int
write_page(struct disc_config *c, const char *path, struct error *err)
{
	struct buf *page = &c->pages[PAGE_AVES];

	if (state_number(c, NULL, err) == -1)
		return -1;
	store_le(page->data, 8, c->generations[PAGE_AVES]);
	if (file_may_replace(path, avelog_begins, "a log page", err) == -1 ||
	    file_replace(path, 0644, page->data, page->len, err) == -1)
		return fail(err, "%s: %s", path, err->text);
	return 0;
}

int
main(int argc, char **argv)
{
	static struct disc_parent p;
	struct buf errors = { 0 };
	struct own_option page_file = { "w:", " [-w file]", false, NULL };
	struct error err;

	daemon_options(&p.daemon, "avediscd", argc, argv, &page_file);
	if (crypto_begin() == -1)
		fatal("cannot start libcrypto");
	if ((p.config = disc_config_load(p.daemon.config, &errors)) == NULL) {
		conf_log_errors(&errors);
		buf_free(&errors);
		return 1;
	}
	if (page_file.given && !p.daemon.check_only) {
		if (write_page(p.config, page_file.value, &err) == -1)
			fatal("%s", err.text);
		return 0;
	}
	if (parent_send_keys(p.config, NULL, &err) == -1)
		fatal("%s", err.text);
	if (p.daemon.check_only) {
		fprintf(stderr, "configuration OK\n");
		return 0;
	}

	daemon_begin(&p.daemon);
	if (parent_start(&p, &err) == -1) {
		log_error("%s", err.text);
		p.daemon.status = 1;
	} else
		loop_run();
	return daemon_end(&p.daemon);
}
