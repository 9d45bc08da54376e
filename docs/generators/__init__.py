"""Makes the manual's reference pages from the code. `make pages` writes them."""

from docs.generators.api_page import api_page
from docs.generators.commands_page import commands_page
from docs.generators.settings_pages import settings_page, simulator_page

_MARK = "<!-- Made by `make pages`. Change the code, and not this file. -->\n"


def pages() -> dict[str, str]:
    """By file name."""
    makers = {
        "api.md": api_page,
        "commands.md": commands_page,
        "settings.md": settings_page,
        "simulator.md": simulator_page,
    }
    return {name: f"{make()}\n{_MARK}" for name, make in makers.items()}
