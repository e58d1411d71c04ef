"""Plants, scenarios, metrics, identification and tuning. Knows no serial port.

A name is imported when it is first used, so importing the package costs nothing.
"""

from steadyloop_sim import moved
from steadyloop_sim.lazy import exports

moved.install()

# Each public name, and its module.
_EXPORTS = {
    "CSTR": "plants",
    "ConicalTank": "plants",
    "DCMotor": "plants",
    "DiscreteTransferFunction": "plants",
    "Event": "scenario.tables",
    "EventMetrics": "runs.metrics",
    "FMU": "plants",
    "InputError": "inputs.errors",
    "Lags": "plants",
    "Margins": "analysis.margins",
    "Plant": "plants",
    "PythonPlant": "plants",
    "Ranking": "tuning",
    "Robustness": "robust",
    "Run": "runs.result",
    "Scenario": "scenario",
    "Simulation": "runs.simulation",
    "TransferFunction": "plants",
    "Tuning": "tuning",
    "built_in_scenarios": "scenario.file",
    "load_run": "runs.loading",
    "load_scenario": "scenario.file",
    "margins": "analysis.margins",
    "rank_laws": "tuning",
    "robustness": "robust",
    "scenario_template": "scenario.template",
    "simulate": "runs.simulation",
    "tank_schedule": "scenario.tank_schedule",
    "tune": "tuning",
}

__all__ = list(_EXPORTS)
__getattr__, __dir__ = exports(__name__, _EXPORTS)
