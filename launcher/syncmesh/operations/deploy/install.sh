#!/bin/sh
# Written by `syncmesh deploy`. Makes this host's nodes of the network those in ./nodes, starts
# them, and enables them at boot. A running node reloads if its file differs, and is otherwise
# left alone. With --remove, removes them all, and their saved state.
# With DESTDIR set, installs into that root, such as a mounted SD card, and starts nothing.
set -eu
cd "$(dirname -- "$0")"

unit=syncmesh-@@name@
agent='@@agent'
notice='@@notice'
root=${DESTDIR:-}
folder=$root/etc/syncmesh/@@name
units=$root/etc/systemd/system
states="syncmesh/@@name private/syncmesh/@@name"

fail() {
    echo "error: $1" >&2
    exit 1
}

# The names of the nodes in a folder. They are plain words.
nodes_in() {
    for file in "$1"/*.json; do
        [ ! -e "$file" ] || basename -- "$file" .json
    done
}

# A verb and nodes. All go in one call, since systemd reloads after each.
manage() {
    verb=$1
    shift
    [ $# -gt 0 ] || return 0
    set -- $(printf "$unit%s.service\n" "$@")
    case $verb:$root in
    *:) systemctl --quiet "$verb" "$@" ;;
    enable:* | disable:*) systemctl --quiet --root="$root" "$verb" "$@" ;;
    esac
}

# Makes the second file a copy of the first, or absent like it. Succeeds if that is a change.
mirror() {
    if [ -z "$removing" ] && [ -e "$1" ]; then
        ! cmp -s -- "$1" "$2" && { install -D -m 644 -- "$1" "$2" || fail "cannot write $2"; }
    else
        [ -e "$2" ] && { rm -- "$2" || fail "cannot remove $2"; }
    fi
}

case $* in "" | --remove) removing=$* ;; *) fail "usage: install.sh [--remove]" ;; esac
[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "run this as root, with sudo"
[ -n "$root$removing" ] || [ -x "$agent" ] ||
    fail "there is no $agent: install the node package, or deploy with --agent-path"
wanted=$([ -n "$removing" ] || nodes_in nodes)

# Agents of version 0.1 can neither check a file nor reload it.
refresh=restart
if [ -z "$root$removing" ] && "$agent" --help | grep -q -e --check; then
    refresh=reload
fi

staged=$folder/.new
trap 'rm -rf -- "$staged"' EXIT
for node in $wanted; do
    install -d -m 700 -- "$folder" "$staged"
    install -m 600 -- "nodes/$node.json" "$staged"
    [ $refresh = restart ] || "$agent" --config "$staged/$node.json" --check >/dev/null ||
        fail "node $node could not run here, so nothing was changed"
done

gone=
for node in $(nodes_in "$folder"); do
    [ -e "$staged/$node.json" ] || gone="$gone $node"
done
manage stop $gone
manage disable $gone
for node in $gone; do
    rm -f -- "$folder/$node.json" "$units/$unit$node.service.d/user.conf"
    rmdir -- "$units/$unit$node.service.d" 2>/dev/null || true
    for state in $states; do rm -rf -- "$root/var/lib/$state/$node"; done
    echo "$node: removed"
done

# What a reload cannot change. Releases write these keys in different orders.
identity() {
    grep -E '^  "(id|network|space|sensing)":' -- "$1" | tr -d , | sort
}

changed=
mirror "$unit.service" "$units/$unit.service" && refresh=restart && unit_changed=yes
for node in $wanted; do
    if [ ! -e "$folder/$node.json" ]; then
        echo "$node: added"
    elif [ -z "${unit_changed:-}" ] && cmp -s -- "$staged/$node.json" "$folder/$node.json"; then
        echo "$node: unchanged"
    else
        echo "$node: updated"
        [ "$(identity "$staged/$node.json")" = "$(identity "$folder/$node.json")" ] || refresh=restart
        [ -n "$root" ] || ! systemctl --quiet is-active "$unit$node.service" ||
            changed="$changed $node"
    fi
    mv -- "$staged/$node.json" "$folder"
    # Instances of one template would share a user, and a node's name may be too long for one.
    mkdir -p -- "$units/$unit$node.service.d"
    printf '[Service]\nUser=syncmesh-%.16s\n' "$(echo "$unit$node.service" | sha256sum)" \
        >"$units/$unit$node.service.d/user.conf"
done
if [ -n "$removing" ]; then
    rm -rf -- "$folder"
    for state in $states; do rm -rf -- "$root/var/lib/$state"; done
fi

chrony=
group=$root/etc/sysusers.d/syncmesh-@@name.conf
mirror chrony-refclock.conf "$root/etc/chrony/conf.d/syncmesh-@@name.conf" && chrony=changed
mirror chrony-service.conf "$units/chrony.service.d/syncmesh-@@name.conf" && chrony=changed
mirror chrony-sysusers.conf "$group" && chrony=changed
if [ -z "$root" ]; then
    [ ! -e "$group" ] || systemd-sysusers "$group"
    systemctl daemon-reload
    [ -z "$chrony" ] || systemctl try-restart chrony.service
fi
manage enable $wanted
manage $refresh $changed
manage start $wanted
[ -z "$notice" ] || [ -z "$wanted" ] || echo "warning: these nodes are for trials$notice" >&2
