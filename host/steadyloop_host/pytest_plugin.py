"""The pytest plugin: the `hil` fixture and the `--board` option.

Every pytest run in an environment that has Steadyloop loads this module, so it imports nothing of ours until
a test asks for the fixture.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from steadyloop_host.session.board import Board
    from steadyloop_host.testing.fixture import Hil

_BOARD = "steadyloop_board"
_HIL: pytest.StashKey[Hil] = pytest.StashKey()


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("steadyloop").addoption(
        "--steadyloop-board",
        dest=_BOARD,
        metavar="B",
        help="run the controllers of the `hil` fixture on this board: virtual, python, pico-emu, esp32-emu, "
        "auto or a port (default: in process). --board=B is the same, unless the project has a --board.",
    )


@pytest.hookimpl(trylast=True)
def pytest_load_initial_conftests(parser: pytest.Parser, args: list[str]) -> None:
    """Take `--board` only if it was typed, and no plugin or conftest.py has claimed it."""
    if _has_board(args) and _has_board(parser.parse_known_and_unknown_args(args)[1]):
        parser.getgroup("steadyloop").addoption("--board", dest=_BOARD, metavar="B")


def pytest_report_header(config: pytest.Config) -> list[str]:
    name = config.getoption(_BOARD)
    return [f"steadyloop board: {name}"] if name else []


@pytest.hookimpl(hookwrapper=True)  # The newer kind of wrapper would stop an older pytest from starting.
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    """Plot the last run of a test that failed on an assertion of its own."""
    report = (yield).get_result()
    bench = item.stash.get(_HIL, None)
    if bench and report.when == "call" and report.failed and (path := bench._plot_unjudged()):
        add_section = getattr(report.longrepr, "addsection", lambda *section: report.sections.append(section))
        add_section("steadyloop", f"plot: {path}")


@pytest.fixture
def hil(
    _steadyloop_board: Board | None, request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Hil]:
    """A controller in the loop with a simulated plant: `hil.check(scenario, controller, overshoot=5)`."""
    from steadyloop_host.testing.fixture import Hil

    request.node.stash[_HIL] = Hil(_steadyloop_board, request.path.parent, tmp_path_factory)
    yield request.node.stash[_HIL]
    del request.node.stash[_HIL]  # pytest keeps every test to the end; its traces need not stay.


@pytest.fixture(scope="session")
def _steadyloop_board(pytestconfig: pytest.Config) -> Iterator[Board | None]:
    """The board, opened once for all the tests."""
    from steadyloop_host import BoardError, open_board
    from steadyloop_sim import InputError

    name = pytestconfig.getoption(_BOARD)
    with ExitStack() as stack:
        try:
            board = stack.enter_context(open_board(name)) if name else None
        except (BoardError, InputError) as error:
            raise pytest.fail.Exception(f"--board {name}: {error}", pytrace=False) from None
        yield board


def _has_board(words: list[str]) -> bool:
    return any(str(word).partition("=")[0] == "--board" for word in words)
