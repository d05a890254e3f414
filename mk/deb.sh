#!/bin/sh
# Builds the Debian packages from the tarball, into BUILD.
# usage: deb.sh VERSION BUILD
set -eu

cd "$2"
# Packages of another version would match the patterns in the guide.
rm -rf "aved-$1" ave*.deb libave*.deb
tar -xzf "aved-$1.tar.gz"
(
	cd "aved-$1"
	cp -R mk/debian debian
	cat >debian/changelog <<-END
	aved ($1) unstable; urgency=medium

	  * Release $1.

	 -- $(sed -n 's/^Maintainer: //p' debian/control)  $(date -R)
	END
	cat LICENSE >debian/copyright
	unset MAKEFLAGS MFLAGS
	dpkg-buildpackage -b -us -uc >../deb.log 2>&1 || ! tail -n 40 ../deb.log
)
rm -rf "aved-$1"
ls "$PWD"/*.deb
