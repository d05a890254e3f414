# For GNU make and BSD make. All output goes to ${B}.

VERSION =	0.2.0
SONAME =	libave.so.0
B =		build
OS !=		uname -s

PREFIX ?=	/usr/local
LIBDIR ?=	${PREFIX}/lib
MANDIR ?=	${PREFIX}/${MAN_${OS}}
PCDIR ?=	${PC_${OS}}
SYSCONFDIR ?=	${ETC_${OS}}
STATEDIR ?=	${STATE_${OS}}
RUNDIR ?=	${RUN_${OS}}

ETC_Linux =	/etc
ETC_OpenBSD =	/etc
ETC_FreeBSD =	/usr/local/etc
STATE_Linux =	/var/lib
STATE_OpenBSD =	/var/db
STATE_FreeBSD =	/var/db
RUN_Linux =	/run
RUN_OpenBSD =	/var/run
RUN_FreeBSD =	/var/run
MAN_Linux =	share/man
MAN_OpenBSD =	man
MAN_FreeBSD =	share/man
CPP_Linux =	-D_GNU_SOURCE -D_FILE_OFFSET_BITS=64
CPP_FreeBSD =	-isystem /usr/local/include
CPP_OpenBSD =	-isystem /usr/local/include
LIBS_Linux =	-lbsd
LIBS_FreeBSD =	-L/usr/local/lib
LIBS_OpenBSD =	-L/usr/local/lib
DAEMON_Linux =	-lseccomp
DAEMON_OpenBSD = -lutil
OBJCOPY_Linux =	objcopy
OBJCOPY_FreeBSD = objcopy
OBJCOPY_OpenBSD = llvm-objcopy
PC_Linux =	${LIBDIR}/pkgconfig
PC_FreeBSD =	${PREFIX}/libdata/pkgconfig
PC_OpenBSD =	${LIBDIR}/pkgconfig
EVENT_Linux =	-levent_core
EVENT_FreeBSD =	-levent_core
EVENT_OpenBSD =	-levent
BIND_Linux =	now
BIND_FreeBSD =	now
# pledge(2) allows executable memory until ld.so first calls kbind(2), which it
# does only to bind lazily. OpenBSD keeps the tables read-only even so.
BIND_OpenBSD =	lazy

# WITH_PSK=0 builds without OpenSSL: there is only the certificate listener.
HAVE_PSK !=	sh mk/openssl.sh present
WITH_PSK ?=	${HAVE_PSK}
SSL_CFLAGS !=	sh mk/openssl.sh cflags ${WITH_PSK}
SSL_LDFLAGS !=	sh mk/openssl.sh ldflags ${WITH_PSK}

# WITH_CLUSTER=0 builds without libcurl: there is no replicator, and the
# verifier has no cluster code.
WITH_CLUSTER ?=	1

CFLAGS ?=	-O2 -g
OBJCOPY ?=	${OBJCOPY_${OS}}
WARNINGS =	-Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes \
		-Wformat=2 -Wpointer-arith -Wcast-qual -Wvla -Wwrite-strings \
		-Wundef -Wno-unused-parameter ${WERROR}
HARDENING =	-U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2 -fstack-protector-strong
DEFINES =	-std=c11 -I. ${CPP_${OS}} ${SSL_CFLAGS} \
		-DOPENSSL_SUPPRESS_DEPRECATED -DWITH_PSK=${WITH_PSK} \
		-DWITH_CLUSTER=${WITH_CLUSTER} \
		-DVERSION=\"${VERSION}\" -DSYSCONFDIR=\"${SYSCONFDIR}\" \
		-DSTATEDIR=\"${STATEDIR}\" -DRUNDIR=\"${RUNDIR}\"
COMPILE =	${CC} ${DEFINES} ${CPPFLAGS} -O2 ${WARNINGS} ${HARDENING} -fPIC \
		-fvisibility=hidden ${CFLAGS} ${INSTRUMENT}
LINK_ANY =	${CC} ${CFLAGS} ${INSTRUMENT} ${LDFLAGS} -Wl,--as-needed \
		-Wl,-z,relro,-z,${BIND_${OS}},-z,noexecstack
LINK =		mkdir -p ${@D} && ${LINK_ANY} -pie -o $@

BASE_LIBS =	-pthread ${LIBS_${OS}} ${DAEMON_${OS}} ${EVENT_${OS}}
CRYPTO_LIBS =	${SSL_LDFLAGS} -lcrypto
SSL_LIBS =	${SSL_LDFLAGS} -lssl -lcrypto

# Every source file of a folder is built, but for those that are chosen here.
SOURCES =	sh mk/sources.sh
SYSTEM_Linux =	compat/imsg sandbox/filter sandbox/linux
SYSTEM_FreeBSD = compat/freezero compat/imsg sandbox/freebsd
SYSTEM_OpenBSD = sandbox/openbsd
COMMON_PSK1 =	common/ave/tlspsk
LIBAVE_PSK0 =	libave/libressl
LIBAVE_PSK1 =	libave/openssl

COMMON !=	${SOURCES} common/util common/nvme common/ave common/daemon \
		common/tls common/compat -freezero -imsg -pskserver -tlspsk
CONTROLLER !=	${SOURCES} controller
HOST !=		${SOURCES} host
KEYSTORE !=	${SOURCES} keystore
LIBAVE !=	${SOURCES} libave -example -example-threads -libressl -openssl
PARENT !=	${SOURCES} aved/parent -main
FRONTEND !=	${SOURCES} aved/frontend -cert -main -psk
VERIFIER !=	${SOURCES} aved/verifier aved/verifier/auth aved/verifier/command \
		aved/verifier/control aved/verifier/job aved/verifier/log \
		aved/verifier/table -main
CLUSTER !=	${SOURCES} aved/verifier/cluster
REPLICATOR !=	${SOURCES} aved/replicator
AVECTL !=	${SOURCES} avectl avectl/adopt
IMPORT !=	${SOURCES} avectl/import -command
DISC_PARENT !=	${SOURCES} avediscd/parent -main
DISC_WORKER !=	${SOURCES} avediscd/worker -main
GATE_PARENT !=	${SOURCES} avegated/parent -main
RELAY !=	${SOURCES} avegated/relay -handshake -main -tlsstream
AUTHENTICATOR != ${SOURCES} avegated/authenticator -main

SYSTEM =	${SYSTEM_${OS}}
COMMON_ALL =	${COMMON} ${COMMON_PSK${WITH_PSK}} ${SYSTEM:%=common/%}
LIBAVE_ALL =	${LIBAVE} ${LIBAVE_PSK${WITH_PSK}}
COMMON_O =	${COMMON_ALL:%=${B}/obj/%.o}
CONTROLLER_O =	${CONTROLLER:%=${B}/obj/%.o}
HOST_O =	${HOST:%=${B}/obj/%.o}
KEYSTORE_O =	${KEYSTORE:%=${B}/obj/%.o}
LIBAVE_O =	${LIBAVE_ALL:%=${B}/obj/%.o}
PARENT_O =	${PARENT:%=${B}/obj/%.o}
FRONTEND_O =	${FRONTEND:%=${B}/obj/%.o}
CLUSTER_O =	${CLUSTER:%=${B}/obj/%.o}
CLUSTER_O1 =	${CLUSTER_O}
VERIFIER_O =	${VERIFIER:%=${B}/obj/%.o} ${CLUSTER_O${WITH_CLUSTER}} ${KEYSTORE_O}
IMPORT_O =	${IMPORT:%=${B}/obj/%.o}
AVECTL_O =	${AVECTL:%=${B}/obj/%.o} ${IMPORT_O} \
		${B}/obj/avectl/import/command.o
DISC_PARENT_O =	${DISC_PARENT:%=${B}/obj/%.o}
DISC_WORKER_O =	${DISC_WORKER:%=${B}/obj/%.o}
GATE_PARENT_O =	${GATE_PARENT:%=${B}/obj/%.o}
RELAY_O =	${RELAY:%=${B}/obj/%.o}
AUTHENTICATOR_O = ${AUTHENTICATOR:%=${B}/obj/%.o}
LIBCOMMON =	${B}/obj/libcommon.a
LIBCONTROLLER =	${B}/obj/libcontroller.a

AVED_IN =	${B}/obj/aved/parent/main.o ${PARENT_O}
PSKFRONT_IN =	${B}/obj/aved/frontend/main.o ${FRONTEND_O} \
		${B}/obj/aved/frontend/psk.o ${B}/obj/common/tls/pskserver.o
CERTFRONT_IN =	${B}/obj/aved/frontend/main.o ${FRONTEND_O} \
		${B}/obj/aved/frontend/cert.o
VERIFIER_IN =	${B}/obj/aved/verifier/main.o ${VERIFIER_O}
REPLICATOR_IN =	${REPLICATOR:%=${B}/obj/%.o}
AVECTL_IN =	${AVECTL_O} ${HOST_O} ${LIBAVE_O}
AVEDISCD_IN =	${B}/obj/avediscd/parent/main.o ${DISC_PARENT_O}
WORKER_IN =	${B}/obj/avediscd/worker/main.o ${DISC_WORKER_O} \
		${CONTROLLER_O} ${LIBAVE_O}
AVEGATED_IN =	${B}/obj/avegated/parent/main.o ${GATE_PARENT_O}
RELAY_TLS1 =	${B}/obj/avegated/relay/handshake.o \
		${B}/obj/avegated/relay/tlsstream.o ${B}/obj/common/tls/pskserver.o
RELAY_IN =	${B}/obj/avegated/relay/main.o ${RELAY_O} ${RELAY_TLS${WITH_PSK}}
AUTHENTICATOR_IN = ${B}/obj/avegated/authenticator/main.o ${AUTHENTICATOR_O} \
		${CONTROLLER_O} ${LIBAVE_O}

DISCOVERER_IN =	${B}/obj/avegated/discoverer/main.o ${HOST_O}
RESOLVER_IN =	${B}/obj/resolver/main.o

PSKFRONT_IN1 =	${PSKFRONT_IN}
REPLICATOR_IN1 = ${REPLICATOR_IN}
PRODUCT_O !=	printf '%s\n' ${COMMON_O} ${AVED_IN} ${PSKFRONT_IN${WITH_PSK}} \
		${CERTFRONT_IN} ${VERIFIER_IN} ${AVECTL_IN} ${AVEDISCD_IN} \
		${WORKER_IN} ${AVEGATED_IN} ${RELAY_IN} ${AUTHENTICATOR_IN} \
		${DISCOVERER_IN} ${RESOLVER_IN} \
		${REPLICATOR_IN${WITH_CLUSTER}} | sort -u

SBIN =		aved avectl avediscd avegated
LIBEXEC_PSK1 =	aved-frontend
LIBEXEC_CLUSTER1 = aved-replicator
LIBEXEC =	aved-certfront aved-resolver aved-verifier avediscd-worker \
		avegated-authenticator avegated-discoverer avegated-relay \
		${LIBEXEC_PSK${WITH_PSK}} \
		${LIBEXEC_CLUSTER${WITH_CLUSTER}}

all: ${SBIN:%=${B}/sbin/%} ${LIBEXEC:%=${B}/libexec/aved/%} \
    ${B}/lib/libave.a ${B}/lib/${SONAME}

${B}/sbin/aved: ${AVED_IN} ${LIBCOMMON}
	${LINK} ${AVED_IN} ${LIBCOMMON} ${CRYPTO_LIBS} ${BASE_LIBS}
${B}/libexec/aved/aved-frontend: ${PSKFRONT_IN} ${LIBCOMMON}
	${LINK} ${PSKFRONT_IN} ${LIBCOMMON} ${SSL_LIBS} ${BASE_LIBS}
${B}/libexec/aved/aved-certfront: ${CERTFRONT_IN} ${LIBCOMMON}
	${LINK} ${CERTFRONT_IN} ${LIBCOMMON} -ltls ${BASE_LIBS}
${B}/libexec/aved/aved-verifier: ${VERIFIER_IN} ${LIBCOMMON}
	${LINK} ${VERIFIER_IN} ${LIBCOMMON} -lsqlite3 ${CRYPTO_LIBS} \
	    ${BASE_LIBS}
# libcurl brings its own TLS library, which need not be ours.
${B}/libexec/aved/aved-replicator: ${REPLICATOR_IN} ${LIBCOMMON}
	${LINK} ${REPLICATOR_IN} ${LIBCOMMON} -lcurl -ljson-c ${BASE_LIBS}
${B}/sbin/avectl: ${AVECTL_IN} ${LIBCOMMON}
	${LINK} ${AVECTL_IN} ${LIBCOMMON} -ljson-c ${SSL_LIBS} ${BASE_LIBS}
${B}/sbin/avediscd: ${AVEDISCD_IN} ${LIBCOMMON}
	${LINK} ${AVEDISCD_IN} ${LIBCOMMON} ${CRYPTO_LIBS} ${BASE_LIBS}
${B}/libexec/aved/avediscd-worker: ${WORKER_IN} ${LIBCOMMON}
	${LINK} ${WORKER_IN} ${LIBCOMMON} ${SSL_LIBS} ${BASE_LIBS}
${B}/sbin/avegated: ${AVEGATED_IN} ${LIBCOMMON}
	${LINK} ${AVEGATED_IN} ${LIBCOMMON} ${CRYPTO_LIBS} ${BASE_LIBS}
${B}/libexec/aved/avegated-authenticator: ${AUTHENTICATOR_IN} ${LIBCOMMON}
	${LINK} ${AUTHENTICATOR_IN} ${LIBCOMMON} ${SSL_LIBS} ${BASE_LIBS}
${B}/libexec/aved/avegated-relay: ${RELAY_IN} ${LIBCONTROLLER} ${LIBCOMMON}
	${LINK} ${RELAY_IN} ${LIBCONTROLLER} ${LIBCOMMON} ${SSL_LIBS} \
	    ${BASE_LIBS}
${B}/libexec/aved/avegated-discoverer: ${DISCOVERER_IN} ${LIBCOMMON}
	${LINK} ${DISCOVERER_IN} ${LIBCOMMON} ${CRYPTO_LIBS} ${BASE_LIBS}
${B}/libexec/aved/aved-resolver: ${RESOLVER_IN} ${LIBCOMMON}
	${LINK} ${RESOLVER_IN} ${LIBCOMMON} ${BASE_LIBS}

${LIBCONTROLLER}: ${CONTROLLER_O}
	rm -f $@ && ${AR} rcs $@ ${CONTROLLER_O}
${LIBCOMMON}: ${COMMON_O}
	rm -f $@ && ${AR} rcs $@ ${COMMON_O}

# One object with only the ave_ names global, so that static users meet no others.
${B}/lib/libave.a: ${LIBAVE_O} ${LIBCOMMON}
	ld -r -o ${B}/obj/libave.o ${LIBAVE_O} ${LIBCOMMON}
	${OBJCOPY} --localize-hidden ${B}/obj/libave.o
	mkdir -p ${@D} && rm -f $@ && ${AR} rcs $@ ${B}/obj/libave.o
${B}/lib/${SONAME}: ${B}/lib/libave.a libave/libave.map
	${LINK_ANY} -shared -Wl,-soname,${SONAME} -o $@ ${B}/obj/libave.o \
	    -Wl,--version-script,libave/libave.map ${SSL_LIBS} ${LIBS_${OS}}

include regress/regress.mk

OBJECTS =	${PRODUCT_O} ${REGRESS_O}
EXTRA1 =	${B}/obj/libave/libressl.o

objects: ${OBJECTS} ${B}/obj/libave/libressl.o

# The stamp is named after the flags, so other flags build everything again.
FLAGS_SUM !=	echo ${COMPILE} ${LDFLAGS} | cksum | tr -cd 0-9
STAMP =		${B}/flags.${FLAGS_SUM}

${STAMP}:
	@mkdir -p ${B} && rm -f ${B}/flags.* && touch $@

${OBJECTS} ${EXTRA${WITH_PSK}}: ${STAMP}
	@mkdir -p ${@D}
	${COMPILE} -MMD -MP -c -o $@ ${@:${B}/obj/%.o=%.c}

# OpenBSD's make opens all files of a line at once, and silently skips those that
# find no descriptor. Root has 128 there, so each line takes a quarter.
DEPS =		printf '%s\n' ${OBJECTS:.o=.d} | awk
DEPS0 !=	${DEPS} 'NR % 4 == 0'
DEPS1 !=	${DEPS} 'NR % 4 == 1'
DEPS2 !=	${DEPS} 'NR % 4 == 2'
DEPS3 !=	${DEPS} 'NR % 4 == 3'
-include ${DEPS0}
-include ${DEPS1}
-include ${DEPS2}
-include ${DEPS3}

INSTALL_ENV =	B='${B}' VERSION='${VERSION}' SONAME='${SONAME}' \
		DESTDIR='${DESTDIR}' PREFIX='${PREFIX}' LIBDIR='${LIBDIR}' \
		MANDIR='${MANDIR}' PCDIR='${PCDIR}' SYSCONFDIR='${SYSCONFDIR}' \
		STATEDIR='${STATEDIR}' RUNDIR='${RUNDIR}' LIBEXEC='${LIBEXEC}' \
		PRIVATE_LIBS='${SSL_LIBS} ${LIBS_${OS}}'

install: all
	@${INSTALL_ENV} sh mk/install.sh install
uninstall:
	@${INSTALL_ENV} sh mk/install.sh uninstall

dist:
	@sh mk/dist.sh ${VERSION} ${B}
deb: dist
	@sh mk/setup.sh deb
	@sh mk/deb.sh ${VERSION} ${B}

# The packages under systemd, in a virtual machine. With OLD_DEB, the one package
# of release 0.1.0, it also checks the upgrade from that.
test-systemd: deb
	@sh mk/setup.sh systemd
	@sh regress/systemd/run.sh ${B} ${VERSION} ${OLD_DEB}

demo:
	@sh mk/setup.sh build
	@${SUBMAKE} all ${R}/tools/tlshost
	@sh mk/demo.sh ${B}

clean:
	rm -rf ${B}

.PHONY: all clean deb demo dist install objects test-systemd uninstall
