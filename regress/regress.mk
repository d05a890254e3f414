# Tests, fuzzers, benchmarks and checks. The Makefile includes this.

R =		${B}/regress
RO =		${B}/obj/regress
SUBMAKE =	${MAKE} -s -j${JOBS}
JOBS !=		getconf _NPROCESSORS_ONLN 2>/dev/null || sysctl -n hw.ncpu

C_TESTS !=	ls regress/*/*_test.c
C_TEST_NAMES !=	ls regress/*/*_test.c | sed 's|.*/||'
TOOLS =		bytes faultproxy flood gen impostor lateverify mocketcd \
		mockreplicator mockverifier nulltarget nvmehost nvmetarget \
		oldaved peer relay storm tlshost within
MEMSCAN_Linux =	memscan_linux
MEMSCAN_FreeBSD = memscan_freebsd
MEMSCAN_OpenBSD = memscan_openbsd
FUZZ =		access authenticator cluster etcd harness parsers plain realtls \
		relay roles targets
# These parts of the replicator need no libcurl.
READERS =	answer layout view
SCENARIOS =	admission delegation outage pages pass property relaying scenario \
		secret tls trust
BENCH =		echo handles ioload radius timing

C_TEST_PROGRAMS = ${C_TEST_NAMES:%.c=${R}/%}
TOOL_PROGRAMS =	${TOOLS:%=${R}/tools/%}
BENCH_PROGRAMS = ${BENCH:%=${R}/bench/%}
EXAMPLES =	${R}/tools/example ${R}/tools/example-threads
PRELOADS =	${R}/tools/baddisk.so ${R}/tools/quirks.so
C_TEST_O =	${C_TESTS:%.c=${B}/obj/%.o}
TOOL_O =	${TOOLS:%=${RO}/tools/%.o}
MEMSCAN_O =	${RO}/tools/memscan.o ${RO}/tools/${MEMSCAN_${OS}}.o
BENCH_O =	${BENCH:%=${RO}/bench/%.o}
FUZZ_O =	${FUZZ:%=${RO}/fuzz/%.o}
READER_O =	${READERS:%=${B}/obj/aved/replicator/%.o}
# The fuzzers need these even where the product leaves them out.
FUZZ_CLUSTER_O0 = ${CLUSTER_O}
UNSHIPPED_O0 =	${READER_O} ${CLUSTER_O}
SCENARIO_O =	${SCENARIOS:%=${RO}/avegated/%.o}
KIT_O =		${RO}/tools/kit.o ${RO}/tools/endpoint.o
KIT_IN =	${KIT_O} ${LIBAVE_O} ${LIBCOMMON}
FUTURE_IN =	${RO}/tools/futureentry.o ${KEYSTORE_O} ${KIT_IN}
FUZZ_IN =	${FUZZ_O} ${PARENT_O} ${FRONTEND_O} ${VERIFIER_O} ${IMPORT_O} \
		${B}/obj/avectl/output.o ${B}/obj/avectl/progress.o \
		${B}/obj/avectl/table.o ${FUZZ_CLUSTER_O${WITH_CLUSTER}} \
		${DISC_PARENT_O} ${DISC_WORKER_O} ${GATE_PARENT_O} ${RELAY_O} \
		${AUTHENTICATOR_O} ${CONTROLLER_O} ${READER_O} ${KIT_IN}
FUZZ_LIBS =	-lsqlite3 -ljson-c ${SSL_LIBS} ${BASE_LIBS}
REGRESS_O =	${C_TEST_O} ${TOOL_O} ${BENCH_O} ${FUZZ_O} ${KIT_O} ${SCENARIO_O} \
		${MEMSCAN_O} ${RO}/fuzz/replay.o ${RO}/tools/futureentry.o ${UNSHIPPED_O${WITH_CLUSTER}}

UNITS_IN =	${LIBCONTROLLER} ${KIT_IN}

${C_TEST_PROGRAMS}: ${C_TEST_O} ${UNITS_IN}
	${LINK} ${B}/obj/$$(ls regress/*/${@F}.c | sed 's/c$$/o/') ${UNITS_IN} -latf-c ${SSL_LIBS} ${BASE_LIBS}
${TOOL_PROGRAMS}: ${TOOL_O} ${KIT_IN}
	${LINK} ${RO}/tools/${@F}.o ${KIT_IN} ${SSL_LIBS} ${BASE_LIBS}
${BENCH_PROGRAMS}: ${BENCH_O} ${KIT_IN}
	${LINK} ${RO}/bench/${@F}.o ${KIT_IN} -lm ${SSL_LIBS} ${BASE_LIBS}
${R}/tools/memscan: ${MEMSCAN_O} ${KIT_IN}
	${LINK} ${MEMSCAN_O} ${KIT_IN} ${SSL_LIBS} ${BASE_LIBS}
${R}/tools/futureentry: ${FUTURE_IN}
	${LINK} ${FUTURE_IN} -lsqlite3 ${SSL_LIBS} ${BASE_LIBS}
${R}/tools/scenario: ${SCENARIO_O} ${KIT_IN}
	${LINK} ${SCENARIO_O} ${KIT_IN} ${SSL_LIBS} ${BASE_LIBS}
${R}/tools/replay: ${RO}/fuzz/replay.o ${FUZZ_IN}
	${LINK} ${RO}/fuzz/replay.o ${FUZZ_IN} ${FUZZ_LIBS}
${R}/tools/fuzzer: ${FUZZ_IN}
	${LINK} -fsanitize=fuzzer ${FUZZ_IN} ${FUZZ_LIBS}
${PRELOADS}: regress/tools/baddisk.c regress/tools/quirks.c
	mkdir -p ${@D} && ${CC} ${DEFINES} -U_FILE_OFFSET_BITS ${WARNINGS} -O2 \
	    -pthread -fPIC -shared -o $@ ${@:${B}/%.so=%.c}
${EXAMPLES}: libave/example.c libave/example-threads.c ${B}/lib/libave.a
	${LINK} -fPIE -pthread -Ilibave libave/${@F}.c ${B}/lib/libave.a \
	    ${SSL_LIBS} ${LIBS_${OS}}

test-programs: all ${C_TEST_PROGRAMS} ${TOOL_PROGRAMS} ${R}/tools/replay \
    ${R}/tools/futureentry ${R}/tools/memscan ${R}/tools/scenario ${EXAMPLES} ${PRELOADS}
bench-programs: all ${TOOL_PROGRAMS} ${BENCH_PROGRAMS}

# TESTS="verify_test import_test:lists" runs only those.
test:
	@sh mk/setup.sh test
	@sh mk/setup.sh promtool fips outside || echo 'Some tests will be skipped.'
	@sh mk/setup.sh etcd || echo 'The tests of a cluster will be skipped.'
	@${SUBMAKE} test-programs
	@MAKE='${SUBMAKE}' sh mk/released.sh ${B} || \
	    echo 'The tests of an upgrade will be skipped.'
	@sh regress/run.sh ${B} ${TESTS}

# The same in a fresh root of another Debian release, or architecture.
SUITE =		trixie
ARCH =		native
test-root:
	@sh mk/setup.sh root
	@sh mk/root.sh ${SUITE} ${ARCH} ${TESTS}

SANITIZERS =	-fsanitize=address,undefined -fno-sanitize-recover=all \
		-fno-omit-frame-pointer -U_FORTIFY_SOURCE -DWITH_SANITIZERS
COVERAGE =	-fprofile-instr-generate -fcoverage-mapping \
		-Xclang -mllvm -Xclang -runtime-counter-relocation

sanitize:
	@sh mk/setup.sh test clang
	@${SUBMAKE} B=${B}/sanitize CC=clang INSTRUMENT='${SANITIZERS}' test-programs
	@SANITIZED=yes sh regress/run.sh ${B}/sanitize ${TESTS}
coverage:
	@sh mk/setup.sh test clang
	@${SUBMAKE} B=${B}/coverage CC=clang INSTRUMENT='${COVERAGE}' test-programs
	@sh mk/coverage.sh ${B}/coverage

FUZZ_SECONDS =	300
fuzz:
	@sh mk/setup.sh build clang
	@${SUBMAKE} B=${B}/fuzz CC=clang ${B}/fuzz/regress/tools/fuzzer \
	    INSTRUMENT='${SANITIZERS} -fsanitize=fuzzer-no-link'
	@sh regress/fuzz/run.sh ${B}/fuzz ${FUZZ_SECONDS} ${JOBS} ${TARGETS}

SOAK_VERDICTS =	20000000
SOAK_CHANGES =	10000
SOAK_SEED =	1
soak:
	@sh mk/setup.sh test promtool
	@${SUBMAKE} test-programs
	@SOAK_VERDICTS=${SOAK_VERDICTS} sh regress/run.sh -v ${B} soak_test
	@CHAOS_CHANGES=${SOAK_CHANGES} CHAOS_SEED=${SOAK_SEED} \
	    sh regress/run.sh -v ${B} chaos_test

bench:
	@sh mk/setup.sh build bench
	@${SUBMAKE} bench-programs
	@sh regress/bench/run.sh ${B} ${PARTS}

lint:
	@sh mk/setup.sh test lint
	@sh mk/lint.sh ${JOBS} ${DEFINES}

cross:
	@sh mk/setup.sh build cross
	@MAKE='${SUBMAKE}' sh mk/cross.sh ${B}

.PHONY: bench bench-programs coverage cross fuzz lint sanitize soak test \
    test-programs test-root
