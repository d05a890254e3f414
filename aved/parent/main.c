#include <sys/stat.h>

#include <stdio.h>

#include "aved/parent/parent.h"

static int
check_tls_files(const struct config *c, struct error *err)
{
	int fd;

	for (size_t i = 0; config_listens(c, true) && i < TLS_FILES; i++) {
		if ((fd = tls_file_open(c, i, err)) == -1)
			return -1;
		close(fd);
	}
	return 0;
}

/* What can fail without leaving a trace comes before what cannot. */
static int
prepare(struct parent *p, struct error *err)
{
	const struct socket_config *sockets = p->config->sockets;

	if (children_init(p, err) == -1)
		return -1;
	for (size_t i = 0; i < nitems(p->sockets); i++)
		if (sockets[i].path[0] != '\0' &&
		    (p->sockets[i] = control_listen(&sockets[i], i,
			 &p->locks[i], err)) == -1)
			return -1;
	if (listeners_open(&p->config->listeners, NULL, err) == -1)
		return -1;
	return keystore_prepare(p->config, &p->verifier.child.account, err);
}

int
main(int argc, char **argv)
{
	static struct parent p;
	struct buf errors = { 0 };
	struct own_option initialise = { "i", " [-i]", false, NULL };
	struct error err;

	daemon_options(&p.daemon, "aved", argc, argv, &initialise);
	if ((p.config = config_load(p.daemon.config, &errors)) == NULL) {
		conf_log_errors(&errors);
		buf_free(&errors);
		return 1;
	}
	if (check_tls_files(p.config, &err) == -1)
		fatal("%s", err.text);
	if (p.daemon.check_only) {
		fprintf(stderr, "configuration OK\n");
		return 0;
	}

	if (initialise.given) {
		umask(077);
		if (children_init(&p, &err) == -1 ||
		    keystore_prepare(p.config, &p.verifier.child.account,
			&err) == -1)
			fatal("%s", err.text);
		return 0;
	}
	p.sockets[false] = p.sockets[true] = -1;
	daemon_begin(&p.daemon);
	reload_init(&p);
	if (prepare(&p, &err) == -1) {
		log_error("%s", err.text);
		p.daemon.status = 1;
	} else {
		children_start(&p);
		loop_run();
	}
	for (size_t i = 0; i < nitems(p.sockets); i++) {
		if (p.sockets[i] != -1)
			unlink(p.config->sockets[i].path);
		lockfile_release(&p.locks[i]);
	}
	return daemon_end(&p.daemon);
}
