/* Detects which tool wrote a JSON document, and calls its reader. */
#include "avectl/import/json.h"
#include "avectl/import/readers.h"

static bool
any_has(const struct node *array, const char *member)
{
	struct node item;

	for (struct walk w = { 0 }; node_next(array, &w, NODE_ANY, &item);)
		if (node_has(&item, member))
			return true;
	return false;
}

/* Returns false if the document is from no known tool. */
static bool
read_root(const struct node *root)
{
	struct node hosts = node_member(root, "hosts", NODE_ANY);
	struct node subsystems = node_member(root, "subsystems", NODE_ANY);

	if (node_is_array(root) &&
	    (jsontext_first(root->value) == NULL || any_has(root, "hostnqn")))
		read_nvme_cli(root);
	else if (any_has(&hosts, "hostnqn"))
		read_nvme_cli(&hosts);
	else if (any_has(&subsystems, "config"))
		read_spdk(root);
	else if (node_is_array(&hosts) &&
	    (jsontext_first(hosts.value) == NULL || any_has(&hosts, "nqn")))
		read_nvmetcli(root);
	else
		return false;
	return true;
}

void
read_json(struct source *s, const char *path, char *text)
{
	struct document d = { .source = s, .file = path, .text = text };
	struct node root = { &d, text + strspn(text, " \t\n"), "$" };
	struct error err;
	const char *where;

	if (jsontext_check(text, &where, &err) == -1)
		source_fault(s, document_place(&d, where), "%s", err.text);
	else if (read_root(&root))
		node_report_unread(&root);
	else
		source_fault(s, (struct place){ .file = path },
		    "this JSON is not from nvmetcli, nvme-cli or SPDK; %s",
		    FORMATS_READ);
}
