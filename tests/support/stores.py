"""The frozen samples of stored formats, and a store without a daemon."""

from ringtrue.config.settings import Settings
from ringtrue.daemon.configured_array import ConfiguredArray
from ringtrue.daemon.store import Store
from tests.support.processes import ROOT

STORED = ROOT / "tests/daemon/stored"


def opened_store(folder, keep_runs=None, elements=8):
    settings = Settings.model_validate({"simulation": {"elements": elements}})
    return Store(folder / "state", keep_runs, ConfiguredArray.of(settings))
