"""Which channels of a result were measured."""


def live_channels(statuses: list[str], roles: list[str] | None) -> list[list[bool]]:
    """For transmit and for receive, whether each element has that role and was heard in it."""
    elements = list(zip(statuses, roles or ["both"] * len(statuses), strict=True))
    return [
        [
            status not in ("dead", f"{side}_dead") and role in ("both", side)
            for status, role in elements
        ]
        for side in ("tx", "rx")
    ]
