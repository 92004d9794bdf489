#!/bin/sh
# Written by `syncmesh deploy`. Installs this host's nodes in place of any earlier ones of the same
# network, starts them, and enables them at boot. With --remove, only removes.
# With DESTDIR set, installs into that root, such as a mounted SD card, and starts nothing.
set -eu
cd "$(dirname -- "$0")"

unit=syncmesh-@@name@
agent='@@agent'
root=${DESTDIR:-}
folder=$root/etc/syncmesh/@@name
unit_file=$root/etc/systemd/system/$unit.service

fail() {
    echo "error: $1" >&2
    exit 1
}

each_node() {
    for file in "$folder"/*.json; do
        [ -e "$file" ] || continue
        instance=$unit$(basename -- "$file" .json).service
        if [ -n "$root" ]; then
            systemctl --quiet --root="$root" "$1" "$instance"
        else
            systemctl --quiet --now "$1" "$instance"
        fi
    done
}

case $* in "" | --remove) ;; *) fail "usage: install.sh [--remove]" ;; esac
[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "run this as root, with sudo"
[ -n "$root$*" ] || [ -x "$agent" ] ||
    fail "there is no $agent: install the node package, or deploy with --agent-path"

each_node disable
rm -rf -- "$folder" "$unit_file"
if [ $# = 0 ]; then
    install -d -m 700 -- "$folder"
    install -m 600 -- nodes/* "$folder"
    install -D -m 644 -- "$unit.service" "$unit_file"
fi
[ -n "$root" ] || systemctl daemon-reload
each_node enable
