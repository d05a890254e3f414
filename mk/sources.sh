#!/bin/sh
# Prints the C files of the folders, without .c, but for the names after a dash.
# usage: sources.sh FOLDER ... [-NAME ...]

for folder; do
	for file in "$folder"/*.c; do
		name=${file##*/}
		case " $* " in
		*" -${name%.c} "*) ;;
		*) [ ! -e "$file" ] || echo "${file%.c}" ;;
		esac
	done
done
