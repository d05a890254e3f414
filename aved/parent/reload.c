/*
 * A reload is all or nothing. The parent reads the file and opens the new
 * listeners, every front end checks its part, and only then do all apply it.
 */
#include <signal.h>

#include "aved/parent/parent.h"

#define ANSWER_TIME (10 * SECOND)

static bool
owes(const struct member *m)
{
	return m->checks > 0 || m->applies > 0;
}

static void
finish(struct parent *p)
{
	struct buf *text = &p->reload.text, msg = { 0 };

	conf_log_errors(text);
	if (p->reload.failed)
		log_error("reload failed; the old configuration stays in "
			  "force");
	else
		log_info("configuration reloaded");
	children_report(p);
	if (p->reload.asked) {
		buf_u8(&msg, p->reload.failed);
		buf_put(&msg, text->data,
		    MINIMUM(text->len, CHAN_PAYLOAD_MAX - 1));
		chan_send_buf(&p->verifier.child.chan, MSG_RELOADED, -1, &msg);
	}
	buf_free(text);
	evtimer_del(&p->reload.timer);
	p->reload.running = false;
	if (p->reload.again)
		timer_soon(&p->reload.timer);
}

static void
decide(struct parent *p)
{
	struct config *newer = p->reload.config;

	p->reload.config = NULL;
	if (p->reload.failed)
		config_free(newer);
	else {
		listeners_announce(&newer->listeners, &p->config->listeners);
		config_free(p->config);
		p->config = newer;
		if (p->verifier.child.pid != 0)
			member_apply(&p->verifier);
	}
	/* A front end left without listeners still serves its connections. */
	for (size_t i = 0; i < FRONTENDS_MAX; i++) {
		struct member *m = &p->frontends[i];

		if (m->child.pid != 0 && p->reload.failed)
			chan_send(&m->child.chan, MSG_DISCARD, -1, NULL, 0);
		else if (m->child.pid != 0)
			member_apply(m);
	}
}

void
reload_advance(struct parent *p)
{
	while (p->reload.running) {
		for (size_t i = 0; i < FRONTENDS_MAX; i++)
			if (owes(&p->frontends[i]))
				return;
		if (p->reload.config != NULL)
			decide(p);
		else if (owes(&p->verifier))
			return;
		else
			finish(p);
	}
}

void
reload_object(struct parent *p, const char *objection)
{
	if (p->reload.config == NULL)
		return;
	if (!p->reload.failed) {
		buf_reset(&p->reload.text);
		buf_printf(&p->reload.text, "%s: %s\n", p->daemon.config,
		    objection);
	}
	p->reload.failed = true;
}

static void
propose(struct parent *p, struct config *newer)
{
	struct error err;

	p->reload.config = newer;
	config_keep_fixed(newer, p->config, &p->reload.text);
	if (listeners_open(&newer->listeners, &p->config->listeners, &err) ==
	    -1) {
		reload_object(p, err.text);
		return;
	}
	children_spawn(p, newer);
	for (size_t i = 0; i < FRONTENDS_MAX; i++)
		if (p->frontends[i].child.pid != 0 &&
		    frontend_stage(&p->frontends[i], newer, &err) == -1)
			reload_object(p, err.text);
}

void
reload_begin(struct parent *p, bool asked)
{
	struct config *newer;

	/* The file may have changed since the running reload read it. */
	if (p->reload.running || !p->serving) {
		p->reload.again = true;
		p->reload.asked_again |= asked;
		if (!p->reload.running)
			timer_start(&p->reload.timer, 100 * MILLISECOND);
		return;
	}
	p->reload.running = true;
	p->reload.asked = asked || p->reload.asked_again;
	p->reload.again = p->reload.asked_again = false;
	newer = config_load(p->daemon.config, &p->reload.text);
	if (!(p->reload.failed = newer == NULL))
		propose(p, newer);
	timer_start(&p->reload.timer, ANSWER_TIME);
	reload_advance(p);
}

static void
on_timer(int fd, short what, void *arg)
{
	struct parent *p = arg;

	if (p->daemon.stopping)
		return;
	if (!p->reload.running) {
		reload_begin(p, false);
		return;
	}
	for (size_t i = 0; i < FRONTENDS_MAX; i++) {
		struct child *c = &p->frontends[i].child;

		if (owes(&p->frontends[i])) {
			log_error("%s does not answer", c->name);
			kill(c->pid, SIGKILL);
		}
	}
	timer_start(&p->reload.timer, ANSWER_TIME);
}

static void
on_hangup(struct daemon *d)
{
	reload_begin((struct parent *)d, false);
}

void
reload_init(struct parent *p)
{
	evtimer_set(&p->reload.timer, on_timer, p);
	p->daemon.reload = on_hangup;
}
