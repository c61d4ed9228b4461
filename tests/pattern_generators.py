"""Cells and synapses of published pattern generators. The tests' values for them come from SciPy or RK4."""

from brian2 import cm, ms, mV, uA, uF

from brian_events import Circuit, Connection, Neuron, Node, Synapse, WangBuzsaki, WangRinzel

from .common import MS_CM2

UA_CM2, UF_CM2 = uA / cm**2, uF / cm**2

# The reduced Traub-Miles cell of Ermentrout and Kopell (1998).
TRAUB_MILES = Neuron(
    """
    dv/dt = (I_Na + I_K + 0.1*mS/cm**2*(-67*mV - v) + I_syn)/(1*uF/cm**2) : volt
    I_Na = 100*mS/cm**2*m**3*h*(50*mV - v) : amp/meter**2
    I_K = 80*mS/cm**2*n**4*(-100*mV - v) : amp/meter**2
    m = alpha_m/(alpha_m + beta_m) : 1
    alpha_m = 1.28/exprel(-(v + 54*mV)/(4*mV)) : 1
    beta_m = 1.4/exprel((v + 27*mV)/(5*mV)) : 1
    dh/dt = (0.128*exp(-(v + 50*mV)/(18*mV))*(1 - h) - 4*h/(1 + exp(-(v + 27*mV)/(5*mV))))/ms : 1
    dn/dt = (0.16/exprel(-(v + 52*mV)/(5*mV))*(1 - n) - 0.5*exp(-(v + 57*mV)/(40*mV))*n)/ms : 1
    """,
    {"I_syn": 1.4 * UA_CM2},
    threshold="v > -20*mV",
)

# Rate cells that adapt and inhibit each other, after Matsuoka (1985).
MATSUOKA = Neuron(
    "dv/dt = (1 - v - 2.5*w + I_syn)/(10*ms) : 1\ndw/dt = (clip(v, 0, inf) - w)/(20*ms) : 1",
    threshold="v > 0.1",
)
RECTIFIED = Synapse("I_syn = -a*clip(v_pre, 0, inf) : 1", {"a": 2.5})


def interneuron(bias, equations=None, current="I_syn", **more):
    """Of Wang and Buzsaki (1996). At a bias of 1 its period is 16.750 ms."""
    model = WangBuzsaki(I_bias=bias * UA_CM2)
    return Neuron(
        equations or model.equations, {**model.parameters, **more}, current=current, threshold="v > -20*mV"
    )


def noisy_interneuron(bias):
    equations = WangBuzsaki().equations.replace("dv/dt = ", "dv/dt = sigma*xi + ")
    return interneuron(bias, equations, sigma=0.1 * mV / ms**0.5)


def gated(g, e_rev, tau, current="I_syn = g*s*(e_rev - v) : amp/meter**2", pre="v_pre"):
    """The synapse of the same paper."""
    return Synapse(
        f"ds/dt = 12/ms*(1 - s)/(1 + exp(-{pre}/(2*mV))) - s/tau : 1\n{current}",
        {"g": g * MS_CM2, "e_rev": e_rev * mV, "tau": tau * ms},
    )


def loop_of(cells, synapse, **link):
    """a drives b, and so on, and the last drives a."""
    names = "abcdef"[: len(cells)]
    links = [Connection(names[k - 1], name, synapse, **link) for k, name in enumerate(names)]
    return Circuit(dict(zip(names, cells, strict=True)), links)


def one_way(first, second, synapse, **link):
    return Circuit({"a": first, "b": second}, [Connection("a", "b", synapse, **link)])


def escaping_half_centre(**parameters):
    """Of Wang and Rinzel (1992), without spikes. Its cells escape from inhibition by themselves."""
    return loop_of([WangRinzel(**{"g_pir": 1 * MS_CM2} | parameters)] * 2, Synapse.instantaneous())


# A pyramidal cell with a soma and an adapting dendrite, after Wang (1998). Each compartment has an input.
TWO_COMPARTMENTS = """
dVs/dt = (G*(sodium + 18*n**4*(-80*mV - Vs) + 0.1*(-65*mV - Vs) + 4*(Vd - Vs)) + I_soma)/C : volt
dVd/dt = (G*(calcium + 5*Ca/(Ca + 30)*(-80*mV - Vd) + 0.1*(-65*mV - Vd) + 4*(Vs - Vd)) + I_dend)/C : volt
sodium = 45*h*(55*mV - Vs)/(1 + 4*exp(-(Vs + 58*mV)/(12*mV))*exprel(-(Vs + 33*mV)/(10*mV)))**3 : volt
calcium = (120*mV - Vd)/(1 + exp(-(Vd + 20*mV)/(9*mV)))**2 : volt
dCa/dt = (0.002*calcium/mV - Ca/80)/ms : 1
dh/dt = 4*(0.07*exp(-(Vs + 50*mV)/(10*mV))*(1 - h) - h/(1 + exp(-(Vs + 20*mV)/(10*mV))))/ms : 1
dn/dt = 4*(0.1/exprel(-(Vs + 34*mV)/(10*mV))*(1 - n) - 0.125*exp(-(Vs + 44*mV)/(25*mV))*n)/ms : 1
I_soma : amp/meter**2
I_dend : amp/meter**2
"""


def pyramidal(equations=TWO_COMPARTMENTS):
    parameters = {"G": MS_CM2, "C": UF_CM2, "I_soma": 4 * UA_CM2, "I_dend": 0 * UA_CM2}
    return Neuron(equations, parameters, voltage="Vs", current="I_soma", threshold="Vs > -20*mV")


# Model 1 of Butera, Rinzel and Smith (1999), which bursts every 6.8 s.
BUTERA = Neuron(
    """
    dv/dt = (I_Na + I_NaP + 11.2*nS*n**4*(-85*mV - v) + 2.8*nS*(E_L - v) + I_syn)/(21*pF) : volt
    I_Na = 28*nS*(1 - n)*(50*mV - v)/(1 + exp(-(v + 34*mV)/(5*mV)))**3 : amp
    I_NaP = 2.8*nS*h*(50*mV - v)/(1 + exp(-(v + 40*mV)/(6*mV))) : amp
    dn/dt = (1/(1 + exp(-(v + 29*mV)/(4*mV))) - n)*cosh((v + 29*mV)/(8*mV))/(10*ms) : 1
    dh/dt = (1/(1 + exp((v + 48*mV)/(6*mV))) - h)*cosh((v + 48*mV)/(12*mV))/(10*second) : 1
    """,
    {"E_L": -60 * mV},
    threshold="v > -20*mV",
)


def steep_node(g_max, tau_decay, **options):
    """Traub and Miles' reduced cell, whose upstroke takes about 0.02 ms, behind a graded excitation."""
    equations = """
    dv/dt = (100*m**3*h*(50 - v) - 80*n**4*(100 + v) - 0.1*(67 + v) + I_syn)/ms : 1
    m = 1/(1 + 1.4*exprel(-(v + 54)/4)/(1.28*exprel((v + 27)/5))) : 1
    dh/dt = (0.128*exp(-(v + 50)/18)*(1 - h) - 4/(1 + exp(-(v + 27)/5))*h)/ms : 1
    dn/dt = (0.16/exprel(-(v + 52)/5)*(1 - n) - 0.5*exp(-(v + 57)/40)*n)/ms : 1
    """
    gate = """
    release = (1 + tanh(v_pre/4))/2 : 1
    ds/dt = 5*release*(1 - s)/ms - s/tau_decay : 1
    I_syn = -g_max*s*v : 1
    """
    synapse = Synapse(gate, {"g_max": g_max, "tau_decay": tau_decay}, **options)
    return Node(synapse, Neuron(equations, initial={"v": -67}, threshold="v > 0"))
