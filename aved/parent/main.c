/* aved's parent process. */

#include "aved/parent/config.h"
#include "common/daemon/parent.h"

int
main(int argc, char **argv)
{
	return parent_main(&aved_spec, argc, argv);
}
