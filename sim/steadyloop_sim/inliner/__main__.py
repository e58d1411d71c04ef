"""Write firmware/steadyloop/generated and package.json again; or print a law of your own, for a board."""

import argparse
import sys

from steadyloop_sim.inliner.generate import board_source, write_generated
from steadyloop_sim.inputs.errors import InputError


def main() -> str | None:
    parser = argparse.ArgumentParser(prog="python -m steadyloop_sim.inliner", description=__doc__)
    parser.add_argument("file", nargs="?")
    file = parser.parse_args().file
    try:
        if file:
            sys.stdout.buffer.write(board_source(file).encode())
        else:
            write_generated()
    except InputError as error:
        return str(error)
    return None


if __name__ == "__main__":
    sys.exit(main())
