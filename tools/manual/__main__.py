"""`python -m manual`, with tools/ on the path: write the generated pages."""

from manual import commands, python, scenario
from manual.docstrings import ROOT
from steadyloop_sim.inputs.files import write_text

REFERENCE = ROOT / "docs" / "reference"


def generated() -> dict[str, str]:
    return {name: text for part in (commands, scenario, python) for name, text in part.pages()}


if __name__ == "__main__":
    for name, text in generated().items():
        write_text(REFERENCE / name, text, force=True)
