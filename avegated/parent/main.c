/* avegated: the gateway's privileged parent. */
#include "avegated/parent/config.h"
#include "common/daemon/parent.h"

int
main(int argc, char **argv)
{
	return parent_main(&avegated_spec, argc, argv);
}
