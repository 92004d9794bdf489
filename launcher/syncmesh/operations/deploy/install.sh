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
refclock=$root/etc/chrony/conf.d/syncmesh-@@name.conf
socket_rights=$units/chrony.service.d/syncmesh-@@name.conf
group=$root/etc/sysusers.d/syncmesh-@@name.conf
[ -e "$refclock" ] && chrony_changed=yes || chrony_changed=
rm -rf -- "$folder" "$units/$unit.service" "$refclock" "$socket_rights" "$group"

if [ $# = 0 ]; then
    install -d -m 700 -- "$folder"
    install -m 600 -- nodes/* "$folder"
    install -D -m 644 -- "$unit.service" "$units/$unit.service"
fi
if [ $# = 0 ] && [ -e chrony-refclock.conf ]; then
    install -D -m 644 -- chrony-refclock.conf "$refclock"
    install -D -m 644 -- chrony-service.conf "$socket_rights"
    install -D -m 644 -- chrony-sysusers.conf "$group"
    [ -n "$root" ] || systemd-sysusers "$group"
    chrony_changed=yes
fi
# Instances of one template would share a user, and a node's name may be too long for one.
for instance in $(instances); do
    mkdir -p -- "$units/$instance.d"
    printf '[Service]\nUser=syncmesh-%.16s\n' "$(echo "$instance" | sha256sum)" \
        >"$units/$instance.d/user.conf"
done
[ -n "$root" ] || systemctl daemon-reload
[ -n "$root" ] || [ -z "$chrony_changed" ] || systemctl try-restart chrony.service
switch enable
