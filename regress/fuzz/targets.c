#include "regress/fuzz/fuzz.h"

#define TARGET(name)               \
	{                          \
#name, fuzz_##name \
	}

const struct fuzz_target fuzz_targets[] = { TARGET(pdu), TARGET(hello),
	TARGET(key), TARGET(config), TARGET(import), TARGET(avelog),
	TARGET(auth), TARGET(rows), TARGET(results), TARGET(imsg),
	TARGET(stream), TARGET(frontend), TARGET(verifier), TARGET(control),
	TARGET(parents), TARGET(worker), TARGET(nvmetcp), TARGET(relay),
	TARGET(authenticator), TARGET(access), TARGET(etcd), TARGET(ledger),
	TARGET(envelope), TARGET(items), TARGET(delegated), TARGET(delegation),
	{ NULL, NULL } };

fuzz_function *
fuzz_select(const char *name)
{
	char folder[] = "scratch.XXXXXX";

	CHECK(name != NULL && mkdtemp(folder) != NULL && chdir(folder) == 0);
	for (const struct fuzz_target *t = fuzz_targets; t->name != NULL; t++)
		if (strcmp(t->name, name) == 0)
			return t->run;
	errx(2, "there is no target %s", name);
}

int LLVMFuzzerTestOneInput(const uint8_t *, size_t);

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
	static fuzz_function *run;

	if (run == NULL)
		run = fuzz_select(getenv("FUZZ_TARGET"));
	run(data, len);
	return 0;
}
