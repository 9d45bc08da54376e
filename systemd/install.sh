#!/bin/sh
# Installs or upgrades the service from this checkout. Run as root. It starts nothing.
# ROOT=/some/folder installs under that folder instead of /.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
root=${ROOT:-}
umask 022

"${PYTHON:-python3}" -m venv "$root/opt/ringtrue"
"$root/opt/ringtrue/bin/python" -m pip install --quiet -c "$here/../constraints.txt" "$here/..[usb]"
install -d "$root/usr/local/bin"
ln -sf /opt/ringtrue/bin/ringtrue "$root/usr/local/bin/ringtrue"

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
echo "Installed. Edit /etc/ringtrue/ringtrue.toml, then: systemctl enable --now ringtrue"
