"""What the host knows of each law: one `RECORD`, in a module with the law's name, and _ for -."""

from importlib import import_module

from steadyloop import LAWS
from steadyloop_sim.laws.record import LawRecord

RECORDS: dict[str, LawRecord] = {
    name: import_module(f"{__name__}.{name.replace('-', '_')}").RECORD for name, *_ in LAWS
}
