#!/bin/sh
# Run as root. It starts and stops nothing.
#   install.sh [PACKAGE ...]   installs or upgrades from this checkout, with any plug-ins named
#   install.sh --back          returns to the version that was installed before
# ROOT=/some/folder installs under that folder instead of /.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
root=${ROOT:-}
home=$root/opt/ringtrue
umask 022

# Each file is on the disk before it gets its name, so a power cut leaves the old one or the new.
put_file() {
    install -D -m 644 "$1" "$2.new"
    sync "$2.new"
    mv -T "$2.new" "$2"
}

put_link() {
    ln -sfn "$1" "$2.new"
    mv -T "$2.new" "$2"
}

in_use() { cat /proc/[0-9]*/cmdline 2>/dev/null | tr '\0' '\n' | grep -qxe "$1/bin/python[0-9.]*"; }

# The link `bin` is the one switch between versions.
switch_to() {
    put_link "$1" "$home/bin"
    if [ -n "$before" ]; then put_link "${before%/bin}" "$home/previous"; fi
    sync -f "$home"
}

before=$(readlink "$home/bin" || true)
case ${1:-} in
--back)
    if [ ! -x "$home/previous/bin/ringtrue" ]; then
        echo "install.sh: there is no earlier version in $home to go back to" >&2
        exit 2
    fi
    switch_to "$(readlink "$home/previous")/bin"
    echo "Went back to $home/$(readlink "$home/bin"). To use it: systemctl restart ringtrue"
    exit
    ;;
-*)
    sed -n '2,5s/^# //p' "$0" >&2
    exit 2
    ;;
esac

# A running daemon imports as it goes, so each version gets a folder that is never changed.
install -d "$home/versions" "$root/usr/local/bin"
new=$(mktemp -d "$home/versions/$(date -u +%Y%m%d)-XXXX")
trap 'rm -rf "$new"' EXIT
chmod 755 "$new"
"${PYTHON:-python3}" -m venv "$new"
# From a copy, so that no earlier build's files get in and none are left in the checkout.
mkdir "$new/source"
tar -C "$here/.." --exclude='./.*' --exclude=./build --exclude='*.egg-info' -cf - . |
    tar -C "$new/source" -xf -
"$new/bin/python" -m pip install --quiet -c "$here/../constraints.txt" "$new/source[usb]" "$@"
rm -rf "$new/source"
"$new/bin/python" "$here/keep_plugins.py" "$home/bin/.."
"$new/bin/ringtrue" --version
sync -f "$new"
trap - EXIT

if [ -z "$before" ] && [ -d "$home/bin" ]; then
    mv "$home/bin" "$home/bin.old" # an installation from before there were versions
fi
switch_to "versions/${new##*/}/bin"
put_link /opt/ringtrue/bin/ringtrue "$root/usr/local/bin/ringtrue"

for old in "$home"/versions/*; do
    if [ "$old" != "$new" ] && [ "$old/bin" != "$home/$before" ] && ! in_use "$old"; then
        rm -rf "$old"
    fi
done
if [ ! -d "$home/bin.old" ] || ! in_use "$home"; then
    (cd "$home" && rm -rf bin.old include lib64 share)
    # Python looks for these two beside the path that it was started by, and follows no link.
    for name in lib pyvenv.cfg; do
        [ -L "$home/$name" ] || rm -rf "${home:?}/$name"
        put_link "bin/../$name" "$home/$name"
    done
fi

put_file "$here/ringtrue.sysusers" "$root/etc/sysusers.d/ringtrue.conf"
put_file "$here/70-ringtrue.rules" "$root/etc/udev/rules.d/70-ringtrue.rules"
for unit in "$here"/*.service "$here"/*.timer; do
    put_file "$unit" "$root/etc/systemd/system/${unit##*/}"
done
if [ ! -e "$root/etc/ringtrue/ringtrue.toml" ]; then
    put_file "$here/../config/examples/simulated.toml" "$root/etc/ringtrue/ringtrue.toml"
fi
systemd-sysusers ${root:+--root="$root"} ringtrue.conf
sync -f "$home" "$root/etc" "$root/usr/local/bin"

if [ -z "$root" ] && [ -d /run/systemd/system ]; then
    udevadm control --reload
    # Rules reach a device that is already plugged in only with a new event.
    udevadm trigger --settle --action=change --subsystem-match=usb --subsystem-match=tty
    systemctl daemon-reload
fi
echo "Installed. To start: edit /etc/ringtrue/ringtrue.toml, then systemctl enable --now ringtrue"
echo "A running daemon keeps its version until: systemctl restart ringtrue"
