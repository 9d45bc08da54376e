"""Long random lives of a daemon."""

from tests.daemon import test_history

tank = test_history.tank


def test_status_and_store_keep_their_promises(tank):
    test_history.run_sequences(100)
