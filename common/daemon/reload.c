/*
 * A reload is all or nothing. The parent reads the file and opens the new
 * listeners, every child checks its part, and only then do all apply it.
 */
#include "common/daemon/reload.h"

#define RETRY_DELAY (100 * MILLISECOND)

static bool
answers_pending(const struct parent *p)
{
	EACH_PROC(m, p)
		if (proc_pending(m))
			return true;
	return false;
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
	if (p->reload.asked) {
		buf_u8(&msg, p->reload.failed);
		buf_put(&msg, text->data,
		    MINIMUM(text->len, CHAN_PAYLOAD_MAX - 1));
		chan_send_buf(&p->procs->child.chan, MSG_RELOADED, -1, &msg);
	}
	buf_free(text);
	p->reload.running = false;
	if (p->reload.again)
		timer_soon(&p->reload.timer);
}

static void
decide(struct parent *p)
{
	struct base_config *newer = p->reload.config;
	struct error err;

	if (!p->reload.failed && p->spec->commit != NULL &&
	    p->spec->commit(newer, p->config, &err) == -1)
		reload_fail(p, err.text);
	p->reload.config = NULL;
	if (p->reload.failed)
		config_free(p->spec, newer);
	else {
		listeners_announce(&newer->listeners, &p->config->listeners);
		lookups_inherit(&newer->lookups, &p->config->lookups);
		p->lookups_sent = false;
		config_free(p->spec, p->config);
		p->config = newer;
	}
	/* A secondary left without listeners still serves its connections. */
	EACH_PROC(m, p) {
		if (m->child.pid == 0)
			continue;
		m->outdated |= !p->reload.failed;
		if (!p->reload.failed && proc_may_apply(m)) {
			proc_apply(m);
			proc_accepted(m);
		} else
			chan_send(&m->child.chan, MSG_DISCARD, -1, NULL, 0);
	}
	procs_update(p, true);
}

void
reload_advance(struct parent *p)
{
	while (p->reload.running && !answers_pending(p)) {
		if (p->reload.config != NULL)
			decide(p);
		else
			finish(p);
	}
}

void
reload_fail(struct parent *p, const char *objection)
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
propose(struct parent *p, struct base_config *newer)
{
	struct error err;

	p->reload.config = newer;
	config_keep_fixed(p->spec, newer, p->config, &p->reload.text);
	if (config_open(p->spec, newer, p->config, &err) == -1) {
		reload_fail(p, err.text);
		return;
	}
	EACH_PROC(m, p) {
		if (m->child.pid == 0 && proc_needed(m, newer))
			proc_start(m);
		if (m->child.pid == 0 && proc_needed(m, newer))
			reload_fail(p,
			    "a child could not be started to check it");
		if (m->child.pid != 0 && proc_stage(m, newer, &err) == -1)
			reload_fail(p, err.text);
	}
}

void
reload_begin(struct parent *p, bool asked)
{
	struct base_config *newer;

	/*
	 * The file may have changed since the running reload read it. And with
	 * no other answer pending, each that comes is about this reload.
	 */
	if (p->reload.running || !p->daemon.ready || p->procs->child.pid == 0 ||
	    answers_pending(p)) {
		p->reload.again = true;
		p->reload.asked_again |= asked;
		if (!p->reload.running)
			timer_start(&p->reload.timer, RETRY_DELAY);
		return;
	}
	p->reload.running = true;
	p->reload.asked = asked || p->reload.asked_again;
	p->reload.again = p->reload.asked_again = false;
	newer = config_load(p->spec, p->daemon.config, &p->reload.text);
	if (!(p->reload.failed = newer == NULL))
		propose(p, newer);
	reload_advance(p);
}

static void
on_timer(int fd, short what, void *arg)
{
	struct parent *p = arg;

	if (p->reload.again && !p->daemon.stopping)
		reload_begin(p, false);
}

void
reload_init(struct parent *p)
{
	evtimer_set(&p->reload.timer, on_timer, p);
}
