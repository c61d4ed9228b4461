"""The eDF as a plain Brian2 standalone script. Arguments: dt, g_max. It prints the onsets."""

import sys

import numpy as np
from brian2 import NeuronGroup, SpikeMonitor, cm, defaultclock, ms, msiemens, mV, run, set_device

CYCLES = 12
EQUATIONS = """
dv/dt = (120*m**3*h*(104.4*mV - v) + 36*n**4*(-22.6*mV - v) - 0.3*v)/ms + g*s*(-20*mV - v)/(uF/cm**2) : volt
dm/dt = (1/exprel((25 - u)/10)*(1 - m) - 4*exp(-u/18)*m)/ms : 1
dh/dt = (0.07*exp(-u/20)*(1 - h) - h/(exp((30 - u)/10) + 1))/ms : 1
dn/dt = (0.1/exprel((10 - u)/10)*(1 - n) - 0.125*exp(-u/80)*n)/ms : 1
ds/dt = (9*pulse*(1 - s) - s)/ms : 1
u = v/mV + 10.6 : 1
period : second (constant)
g : siemens/meter**2 (constant)
pulse : 1
v_before : volt
"""
# The share of the step that a pulse covers; rounding its edges to the grid would need a far smaller dt.
EACH_STEP = """
age = t % period
pulse = clip((2.2*ms - age)/dt, 0, 1) + clip((age + dt - period)/dt, 0, 1)
v_before = v
"""

set_device("cpp_standalone", directory="plain_project")
defaultclock.dt = float(sys.argv[1]) * ms
periods = np.linspace(10, 80, 141)
group = NeuronGroup(
    len(periods), EQUATIONS, method="rk4", threshold="v > 25*mV and v_before <= 25*mV", reset=""
)
group.period, group.g = periods * ms, float(sys.argv[2]) * msiemens / cm**2
group.v, group.m, group.h, group.n = -10.5997 * mV, 0.05293, 0.59611, 0.31768
group.run_regularly(EACH_STEP)
monitor = SpikeMonitor(group, ["v", "v_before"])
run(CYCLES * periods.max() * ms)

times = (monitor.t + defaultclock.dt * (25 * mV - monitor.v_before) / (monitor.v - monitor.v_before)) / ms
for index, period in enumerate(periods):
    own = times[monitor.i[:] == index]
    print(own[-1] % period if len(own) >= CYCLES - 1 and abs(own[-1] - own[-2] - period) < 0.01 else np.nan)
