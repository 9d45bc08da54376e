#!/bin/sh
# Installs or upgrades the service from this checkout. Run as root. It starts and stops nothing.
# ROOT=/some/folder installs under that folder instead of /.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
root=${ROOT:-}
home=$root/opt/ringtrue
umask 022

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
"$new/bin/python" -m pip install --quiet -c "$here/../constraints.txt" "$new/source[usb]"
rm -rf "$new/source"
"$new/bin/ringtrue" --version
trap - EXIT

previous=$(readlink "$home/bin" || true)
if [ -z "$previous" ] && [ -d "$home/bin" ]; then
    mv "$home/bin" "$home/bin.old" # an installation from before there were versions
fi
ln -sfn "versions/${new##*/}/bin" "$home/bin.new"
mv -T "$home/bin.new" "$home/bin"
ln -sf /opt/ringtrue/bin/ringtrue "$root/usr/local/bin/ringtrue"

in_use() { cat /proc/[0-9]*/cmdline 2>/dev/null | tr '\0' '\n' | grep -qxe "$1/bin/python[0-9.]*"; }
for old in "$home"/versions/*; do
    if [ "$old" != "$new" ] && [ "$old/bin" != "$home/$previous" ] && ! in_use "$old"; then
        rm -rf "$old"
    fi
done
if [ -n "$previous" ] && ! in_use "$home"; then
    (cd "$home" && rm -rf bin.old include lib lib64 share pyvenv.cfg)
fi

install -D -m 644 "$here/ringtrue.sysusers" "$root/etc/sysusers.d/ringtrue.conf"
install -D -m 644 -t "$root/etc/udev/rules.d" "$here/70-ringtrue.rules"
install -D -m 644 -t "$root/etc/systemd/system" "$here"/*.service "$here"/*.timer
if [ ! -e "$root/etc/ringtrue/ringtrue.toml" ]; then
    install -D -m 644 "$here/../config/examples/simulated.toml" "$root/etc/ringtrue/ringtrue.toml"
fi
systemd-sysusers ${root:+--root="$root"} ringtrue.conf

if [ -z "$root" ] && [ -d /run/systemd/system ]; then
    udevadm control --reload
    systemctl daemon-reload
fi
echo "Installed. To start: edit /etc/ringtrue/ringtrue.toml, then systemctl enable --now ringtrue"
echo "A running daemon keeps its version until: systemctl restart ringtrue"
