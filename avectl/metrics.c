/* The metrics command, which prints Prometheus's text format. */
#include <stdio.h>

#include "avectl/remote.h"

static const char *
value_of(struct cursor record, const char *name, char *text)
{
	struct field f = field_find(record, name);

	return cell_text(&f, text);
}

/* Every name and label is aved's own; none comes from a peer. */
static int
print_sample(void *arg, uint32_t type, struct cursor record)
{
	char *family = arg, a[CELL_SIZE], b[CELL_SIZE];

	if (type != CTL_RECORD)
		return 0;
	if (strcmp(family, value_of(record, "family", a)) != 0) {
		strlcpy(family, a, CELL_SIZE);
		printf("# HELP %s %s\n", family, value_of(record, "help", a));
		printf("# TYPE %s %s\n", family, value_of(record, "type", a));
	}
	fputs(value_of(record, "name", a), stdout);
	if (field_find(record, "label").type == FIELD_TEXT)
		printf("{%s=\"%s\"}", value_of(record, "label", a),
		    value_of(record, "label_value", b));
	printf(" %s\n", value_of(record, "value", a));
	return 1;
}

int
run_metrics(struct invocation *inv)
{
	char family[CELL_SIZE] = "";
	struct remote r;

	if (remote_prepare(inv, &r) == -1)
		return -1;
	r.hook = inv->out.json ? NULL : print_sample;
	r.arg = family;
	return remote_run(inv, &r);
}
