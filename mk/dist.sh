#!/bin/sh
# Makes BUILD/aved-VERSION.tar.gz.
# usage: dist.sh VERSION BUILD
set -eu

name=aved-$1
rm -rf "${2:?}/$name"
mkdir -p "$2/$name"
cp -R .ci .clang-format .clang-tidy .shellcheckrc LICENSE Makefile README.md avectl aved avediscd \
    avegated common controller docs etc host keystore libave man mk regress resolver "$2/$name"
tar -C "$2" -czf "$2/$name.tar.gz" "$name"
rm -rf "${2:?}/$name"
echo "$2/$name.tar.gz"
