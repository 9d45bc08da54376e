"""Copies into this environment the packages that only the given older one has.

They are plug-ins, VISA back ends and what those need. Their sources may be gone, and the machine
may have no network, so they are copied and not installed again.
"""

import os
import re
import shutil
import sys
import sysconfig
from importlib import invalidate_caches, metadata
from pathlib import Path
from site import addsitedir


def plain_name(package: metadata.Distribution) -> str:
    return re.sub(r"[-_.]+", "-", package.name or "").lower()


def copy_package(package: metadata.Distribution, target: Path) -> None:
    for name in package.files or []:
        source, copy = Path(str(package.locate_file(name))), Path(os.path.normpath(target / name))
        if source.is_file() and not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(source, copy)
            if copy.parent == Path(sysconfig.get_path("scripts")):
                first, _, rest = copy.read_bytes().partition(b"\n")
                if first.startswith(b"#!") and b"python" in first:
                    copy.write_bytes(b"#!%s\n%s" % (os.fsencode(sys.executable), rest))


def main(older: Path) -> None:
    target = Path(sysconfig.get_path("purelib"))
    present = set(map(plain_name, metadata.distributions()))
    folders = [str(each) for each in older.resolve().glob("lib/python*/site-packages")]
    for package in metadata.distributions(path=folders):
        if plain_name(package) not in present:
            copy_package(package, target)
            print(f"Kept {package.name} {package.version}")
    addsitedir(str(target))
    invalidate_caches()
    groups = ("ringtrue.scanners", "ringtrue.instruments")
    for plugin in (each for group in groups for each in metadata.entry_points(group=group)):
        try:
            plugin.load()
        except Exception as error:
            sys.exit(
                f"install.sh: nothing was changed, since the plug-in {plugin.name!r} does not load "
                f"in the new version ({error}). Give its package to install.sh, or remove it."
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
