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
units=$root/etc/systemd/system

fail() {
    echo "error: $1" >&2
    exit 1
}

instances() {
    for file in "$folder"/*.json; do
        [ ! -e "$file" ] || echo "$unit$(basename -- "$file" .json).service"
    done
}

# All in one call, since systemd reloads after each.
switch() {
    set -- "$1" $(instances)
    if [ $# = 1 ]; then
        return 0
    elif [ -n "$root" ]; then
        systemctl --quiet --root="$root" "$@"
    else
        systemctl --quiet --now "$@"
    fi
}

case $* in "" | --remove) ;; *) fail "usage: install.sh [--remove]" ;; esac
[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "run this as root, with sudo"
[ -n "$root$*" ] || [ -x "$agent" ] ||
    fail "there is no $agent: install the node package, or deploy with --agent-path"

switch disable
for instance in $(instances); do
    rm -f -- "$units/$instance.d/user.conf"
    rmdir -- "$units/$instance.d" 2>/dev/null || true
done
rm -rf -- "$folder" "$units/$unit.service"

if [ $# = 0 ]; then
    install -d -m 700 -- "$folder"
    install -m 600 -- nodes/* "$folder"
    install -D -m 644 -- "$unit.service" "$units/$unit.service"
fi
# Instances of one template would share a user, and a node's name may be too long for one.
for instance in $(instances); do
    mkdir -p -- "$units/$instance.d"
    printf '[Service]\nUser=syncmesh-%.16s\n' "$(echo "$instance" | sha256sum)" \
        >"$units/$instance.d/user.conf"
done
[ -n "$root" ] || systemctl daemon-reload
switch enable
