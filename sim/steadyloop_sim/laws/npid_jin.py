"""Jin and Son's law, which is a PID near the setpoint."""

from steadyloop_sim.laws import pid

_GAINS, _CHECK = pid.RECORD.gains | {"width": 0.5}, pid.CHECK | {"width": None}
RECORD = pid.RECORD._replace(label="Nonlinear PID (Jin)", gains=_GAINS, checks=[_CHECK], linear=False)
