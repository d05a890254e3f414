/* The commands that every daemon has, and what they need from the parent. */
#include <stdio.h>

#include "common/daemon/ctl_server.h"

int
command_log(struct ctl_request *c)
{
	struct role *r = c->role;

	r->verbose = c->command.verb == CTL_LOG_VERBOSE;
	/* The parent tells the others, and remembers it across restarts. */
	chan_send(&r->parent, MSG_VERBOSE, -1, &(uint8_t){ r->verbose }, 1);
	field_text(&c->fields, "log", r->verbose ? "verbose" : "brief");
	ctl_record(c);
	return 0;
}

int
command_reload(struct ctl_request *c)
{
	struct ctl_server *d = c->role->ctl_server;

	if (d->reloading != NULL)
		return fail_as(&c->err, BUSY, "another reload is running");
	d->reloading = c;
	chan_send(&c->role->parent, MSG_RELOAD, -1, NULL, 0);
	return CTL_LATER;
}

static int
on_reloaded(void *arg, struct message *m)
{
	struct ctl_server *d = ((struct role *)arg)->ctl_server;
	struct ctl_request *c = d->reloading;
	bool failed = get_u8(&m->body) != 0;
	char line[CTL_TEXT_MAX + 1];
	const uint8_t *end;
	size_t len;

	if (c == NULL)
		return -1;
	d->reloading = NULL;
	field_bool(&c->fields, "reloaded", !failed);
	field_bool(&c->fields, "needs_restart", !failed && m->body.left > 0);
	ctl_record(c);
	while ((end = memchr(m->body.p, '\n', m->body.left)) != NULL) {
		len = (size_t)(end - m->body.p);
		snprintf(line, sizeof(line), "%.*s", (int)len,
		    (const char *)get_bytes(&m->body, len + 1));
		if (failed)
			ctl_fault(c, 0, line);
		else
			ctl_warn(c, "%s", line);
	}
	if (failed) {
		fail_as(&c->err, BAD_CONFIG,
		    "reload failed; the old configuration stays in force");
		c->failed = true;
	}
	ctl_finish(c);
	return 0;
}

void
command_status_begin(struct ctl_request *c)
{
	const struct ctl_server *d = c->role->ctl_server;

	field_text(&c->fields, "version", VERSION);
	field_span(&c->fields, "uptime",
	    (clock_now() - d->started_monotonic) / SECOND);
	field_bool(&c->fields, "restart_due", d->health.troubles.restart_due);
}

static void
relay_roster(struct ctl_request *c, struct cursor *roster, const char *list)
{
	const uint8_t *record;
	size_t len;

	ctl_list(c, list);
	while ((len = get_u16(roster)) > 0 && (record = get_bytes(roster, len)))
		ctl_reply(c, CTL_RECORD, record, len);
}

void
command_status_end(struct ctl_request *c)
{
	const struct ctl_server *d = c->role->ctl_server;
	struct cursor roster = CURSOR(d->roster.data, d->roster.len);
	struct buf *f = &c->fields;

	field_limit(f, "connections_limit", d->health.capacity.connections);
	field_limit(f, "descriptors_limit", d->health.capacity.descriptors);
	field_limit(f, "backlog_limit", d->health.capacity.backlog);
	field_count(f, "children_died", d->health.troubles.died);
	field_count(f, "children_silent", d->health.troubles.silent);
	field_count(f, "log_lines_dropped", d->health.troubles.lines_dropped);
	field_text(f, "log", c->role->verbose ? "verbose" : "brief");
	ctl_record(c);
	relay_roster(c, &roster, "processes");
	relay_roster(c, &roster, "listeners");
}

static void
emit_one(struct ctl_request *c, const char *daemon, struct metric m,
    const char *label_value, uint64_t value)
{
	char name[64];

	snprintf(name, sizeof(name), "%s_%s", daemon, m.name);
	m.name = name;
	ctl_count(c, &m, label_value, value);
}

void
command_metrics(struct ctl_request *c, const char *daemon,
    const struct metric *own, size_t count)
{
	const struct ctl_server *d = c->role->ctl_server;
	const struct capacity *limit = &d->health.capacity;
	const struct metric replaced = { "children_replaced_total", "counter",
		"cause", "Children that failed, since the parent started.",
		NULL };
	const struct {
		const char *name, *type, *help;
		int64_t value;
	} plain[] = {
		{ "connections_limit", "gauge",
		    "Max connections, or less if the system allows less.",
		    limit->connections },
		{ "descriptors_limit", "gauge",
		    "Descriptors that each process may have.",
		    limit->descriptors },
		{ "backlog_limit", "gauge",
		    "Connections that may wait on a listener.",
		    limit->backlog },
		{ "log_lines_dropped_total", "counter",
		    "Lines that the log did not take in time.",
		    (int64_t)d->health.troubles.lines_dropped },
		{ "restart_due", "gauge",
		    "1 if the installed programs are not those that run.",
		    (int64_t)d->health.troubles.restart_due },
		{ "start_time_seconds", "gauge",
		    "When the process that keeps the counters started.",
		    d->started },
	};

	for (size_t i = 0; i < count; i++)
		own[i].emit(c, &own[i]);
	emit_one(c, daemon, replaced, "died", d->health.troubles.died);
	emit_one(c, daemon, replaced, "silent", d->health.troubles.silent);
	for (size_t i = 0; i < nitems(plain); i++)
		emit_one(c, daemon,
		    (struct metric){ plain[i].name, plain[i].type, NULL,
			plain[i].help, NULL },
		    NULL, (uint64_t)plain[i].value);
}

static int
on_roster(void *arg, struct message *m)
{
	struct ctl_server *d = ((struct role *)arg)->ctl_server;

	get_copy(&m->body, &d->health, sizeof(d->health));
	d->health.fault[FAULT_SIZE - 1] = '\0';
	buf_reset(&d->roster);
	buf_put(&d->roster, m->body.p, m->body.left);
	return m->body.failed ? -1 : 0;
}

static int
on_control(void *arg, struct message *m)
{
	struct ctl_server *d = ((struct role *)arg)->ctl_server;

	if (ctl_server_serve(d, m->fd, &m->body) == -1)
		return -1;
	m->fd = -1;
	return 0;
}

static const struct route routes[] = {
	{ MSG_ROSTER, ANY_PHASE, CHAN_PAYLOAD_MAX, false, on_roster },
	{ MSG_CONTROL, ANY_PHASE, 512, true, on_control },
	{ MSG_RELOADED, ANY_PHASE, CHAN_PAYLOAD_MAX, false, on_reloaded },
};

const struct chan_role role_primary = { ROUTES(routes), .base = &role_staging };
