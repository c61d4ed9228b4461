"""Published models in their own names and units, each written a second time for SciPy in ms and mV.

Parameters are typed from the papers and textbooks named. Synaptic strengths, biases and input periods were
picked by hand, so that each cell rests and answers its input.
"""

from math import cos, cosh, log, pi, sqrt, tanh
from math import exp as _exp

import brian2 as b
from brian2 import cm, mS, ms, mV, nA, nS, pA, pF, siemens, uA, uF, uS
from scipy.special import expit, exprel

from brian_events import Neuron, Node, Synapse, Threshold

from .hybrid import System

MODELS = {}  # each makes (node, system, period in ms)


def model(function):
    MODELS[function.__name__] = function
    return function


def exp(x):
    return _exp(min(x, 300))  # a rejected trial step can go anywhere


def conductance(weight, reversal=0 * mV, tau=3 * ms):
    unit = {siemens.dim: ("siemens", "amp")}.get(weight.dim, ("siemens/meter**2", "amp/meter**2"))
    equations = f"dg/dt = -g/tau : {unit[0]}\nI_syn = g*(E - v) : {unit[1]}"
    return Synapse(equations, {"w": weight, "E": reversal, "tau": tau}, on_pre="g += w")


def plain_current(weight, tau=3 * ms):
    return Synapse("dq/dt = -q/tau : 1\nI_syn = q : 1", {"w": weight, "tau": tau}, on_pre="q += w")


def adds(weight):
    """An input that adds to the last variable."""
    return lambda *y: (*y[:-1], y[-1] + weight)


def above(level):
    return lambda v, *_: v - level


@model
def cobahh():
    """Brette et al. 2007, benchmark 3, from a NeuronGroup whose constants are local variables."""
    Cm, gl, g_na, g_kd = 200 * pF, 10 * nS, 20 * uS, 6 * uS  # noqa: F841
    El, EK, ENa, VT = -70 * mV, -90 * mV, 50 * mV, -63 * mV  # noqa: F841
    Ee, Ei, taue, taui = 0 * mV, -80 * mV, 5 * ms, 10 * ms  # noqa: F841
    equations = b.Equations("""
        dv/dt = (gl*(El-v) + ge*(Ee-v) + gi*(Ei-v) - g_na*(m*m*m)*h*(v-ENa) - g_kd*(n*n*n*n)*(v-EK))/Cm : volt
        dm/dt = alpha_m*(1-m) - beta_m*m : 1
        dn/dt = alpha_n*(1-n) - beta_n*n : 1
        dh/dt = alpha_h*(1-h) - beta_h*h : 1
        dge/dt = -ge*(1./taue) : siemens
        dgi/dt = -gi*(1./taui) : siemens
        alpha_m = 0.32*(mV**-1)*4*mV/exprel((13*mV-v+VT)/(4*mV))/ms : Hz
        beta_m = 0.28*(mV**-1)*5*mV/exprel((v-VT-40*mV)/(5*mV))/ms : Hz
        alpha_h = 0.128*exp((17*mV-v+VT)/(18*mV))/ms : Hz
        beta_h = 4./(1+exp((40*mV-v+VT)/(5*mV)))/ms : Hz
        alpha_n = 0.032*(mV**-1)*5*mV/exprel((15*mV-v+VT)/(5*mV))/ms : Hz
        beta_n = .5*exp((10*mV-v+VT)/(40*mV))/ms : Hz""")
    group = b.NeuronGroup(4, equations, threshold="v>-20*mV", refractory=3 * ms, method="exponential_euler")

    def rates(v, m, n, h, ge):
        u = v + 63
        return [
            (10 * (-70 - v) - ge * v - 20000 * m**3 * h * (v - 50) - 6000 * n**4 * (v + 90)) / 200,
            1.28 / exprel((13 - u) / 4) * (1 - m) - 1.4 / exprel((u - 40) / 5) * m,
            0.16 / exprel((15 - u) / 5) * (1 - n) - 0.5 * exp((10 - u) / 40) * n,
            0.128 * exp((17 - u) / 18) * (1 - h) - 4 * expit((u - 40) / 5) * h,
            -ge / 5,
        ]

    node = Node(Synapse(parameters={"we": 15 * nS}, on_pre="ge += we"), Neuron.from_group(group))
    return node, System(rates, [-70, 0, 0, 1, 0], adds(15), above(-20)), 60


def _adex(C, gL, EL, a, tau_w, jump, Vr, cut, weight, period, slope=2):
    """Naud et al. 2008, table 1. SciPy stops 24 slopes above VT, from where the rest takes under 1e-9 ms."""
    values = {"C": C * pF, "gL": gL * nS, "EL": EL * mV, "VT": -50 * mV, "DeltaT": slope * mV, "a": a * nS}
    cell = Neuron(
        """dvm/dt = (gL*(EL - vm) + gL*DeltaT*exp((vm - VT)/DeltaT) + I - w)/C : volt
           dw/dt = (a*(vm - EL) - w)/tauw : amp
           I : amp""",
        values | {"tauw": tau_w * ms, "b": jump * pA, "Vr": Vr * mV, "Vcut": cut * mV},
        voltage="vm",
        current="I",
        threshold="vm > Vcut",
        reset="vm = Vr; w += b",
    )

    def rates(v, w, g):
        return [
            (gL * (EL - v + slope * exp((v + 50) / slope)) - g * v - w) / C,
            (a * (v - EL) - w) / tau_w,
            -g / 3,
        ]

    level = min(cut, -50 + 24 * slope)
    system = System(rates, [EL, 0, 0], adds(weight), above(level), lambda v, w, g: (Vr, w + jump, g))
    return Node(conductance(weight * nS), cell), system, period


@model
def adex_adapting():
    return _adex(200, 12, -70, 2, 300, 60, -58, 0, 55, 300)


@model
def adex_bursting():
    return _adex(200, 10, -58, 2, 120, 100, -46, 20, 25, 200)


@model
def adex_delayed_and_sharp():
    return _adex(200, 12, -70, -6, 300, 0, -58, 30, 45, 100, slope=0.1)


@model
def exponential_integrate_and_fire():
    """Fourcaud-Trocme et al. 2003."""
    cell = Neuron(
        "dV/dt = (g_L*(V_L - V) + g_L*Delta_T*exp((V - V_T)/Delta_T) + I_syn)/C : volt (unless refractory)",
        {
            "g_L": 0.1 * mS / cm**2,
            "V_L": -65 * mV,
            "Delta_T": 3.48 * mV,
            "V_T": -59.9 * mV,
            "C": 1 * uF / cm**2,
        },
        voltage="V",
        threshold="V > -30*mV",
        reset="V = -68*mV",
        refractory=1.7 * ms,
    )

    def rates(v, g):
        return [0.1 * (-65 - v + 3.48 * exp((v + 59.9) / 3.48)) - g * v, -g / 3]

    system = System(rates, [-64, 0], adds(0.1), above(-30), lambda v, g: (-68, g), 1.7, True)
    return Node(conductance(0.1 * mS / cm**2), cell), system, 30


def _izhikevich(a, slope, c, d, weight, period):
    """Izhikevich 2003, without units."""
    cell = Neuron(
        "dv/dt = (0.04*v**2 + 5*v + 140 - u + I)/ms : 1\ndu/dt = a*(b*v - u)/ms : 1",
        {"a": a, "b": slope, "c": c, "d": d},
        current="I",
        threshold="v >= 30",
        reset="v = c; u += d",
    )

    def rates(v, u, q):
        return [0.04 * v * v + 5 * v + 140 - u + q, a * (slope * v - u), -q / 3]

    system = System(rates, [-70, -14, 0], adds(weight), above(30), lambda v, u, q: (c, u + d, q))
    return Node(plain_current(weight), cell), system, period


@model
def izhikevich_regular():
    return _izhikevich(0.02, 0.2, -65, 8, 20, 80)


@model
def izhikevich_chattering():
    return _izhikevich(0.02, 0.2, -50, 2, 15, 100)


@model
def morris_lecar():
    """Rinzel and Ermentrout 1998, the Hopf set."""
    cell = Neuron(
        """dV/dt = (I - 2*mS/cm**2*(V + 60*mV) - gCa*m_inf*(V - 120*mV) - gK*w*(V + 84*mV))/(20*uF/cm**2) :
        volt
           dw/dt = 0.04/ms*(w_inf - w)*cosh((V - 2*mV)/(60*mV)) : 1
           m_inf = (1 + tanh((V + 1.2*mV)/(18*mV)))/2 : 1
           w_inf = (1 + tanh((V - 2*mV)/(30*mV)))/2 : 1""",
        {"gCa": 4.4 * mS / cm**2, "gK": 8 * mS / cm**2, "I": 70 * uA / cm**2},
        voltage="V",
        current="I",
    )

    def rates(v, w, g):
        calcium = 2.2 * (1 + tanh((v + 1.2) / 18)) * (v - 120)
        return [
            (70 - 2 * (v + 60) - calcium - 8 * w * (v + 84) - g * (v - 20)) / 20,
            0.04 * ((1 + tanh((v - 2) / 30)) / 2 - w) * cosh((v - 2) / 60),
            -g / 3,
        ]

    return (
        Node(conductance(4 * mS / cm**2, 20 * mV), cell, Threshold(0 * mV)),
        System(rates, [-33, 0.1, 0], adds(4), above(0)),
        150,
    )


@model
def rothman_manis():
    """Rothman and Manis 2003, type II at 22 degrees, whose membrane is stiff."""
    cell = Neuron(
        """dv/dt = (ileak + ina + ikht + iklt + ih + I)/(12*pF) : volt
           vu = v/mV : 1
           ileak = 2*nS*(-65*mV - v) : amp
           ina = 1000*nS*m**3*h*(50*mV - v) : amp
           dm/dt = (1./(1 + exp(-(vu + 38)/7)) - m)/mtau : 1
           mtau = (10./(5*exp((vu + 60)/18) + 36*exp(-(vu + 60)/25)) + 0.04)*ms : second
           dh/dt = (1./(1 + exp((vu + 65)/6)) - h)/htau : 1
           htau = (100./(7*exp((vu + 60)/11) + 10*exp(-(vu + 60)/25)) + 0.6)*ms : second
           ikht = 150*nS*(0.85*n**2 + 0.15*p)*(-70*mV - v) : amp
           dn/dt = ((1 + exp(-(vu + 15)/5))**-0.5 - n)/ntau : 1
           ntau = (100./(11*exp((vu + 60)/24) + 21*exp(-(vu + 60)/23)) + 0.7)*ms : second
           dp/dt = (1./(1 + exp(-(vu + 23)/6)) - p)/ptau : 1
           ptau = (100./(4*exp((vu + 60)/32) + 5*exp(-(vu + 60)/22)) + 5)*ms : second
           iklt = 200*nS*w**4*z*(-70*mV - v) : amp
           dw/dt = ((1./(1 + exp(-(vu + 48)/6)))**0.25 - w)/wtau : 1
           wtau = (100./(6*exp((vu + 60)/6) + 16*exp(-(vu + 60)/45)) + 1.5)*ms : second
           dz/dt = (0.5 + 0.5/(1 + exp((vu + 71)/10)) - z)/ztau : 1
           ztau = (1000./(exp((vu + 60)/20) + exp(-(vu + 60)/8)) + 50)*ms : second
           ih = 20*nS*r*(-43*mV - v) : amp
           dr/dt = (1./(1 + exp((vu + 76)/7)) - r)/rtau : 1
           rtau = (100000./(237*exp((vu + 60)/12) + 17*exp(-(vu + 60)/14)) + 25)*ms : second""",
        current="I",
    )

    def rates(v, m, h, n, p, w, z, r, g):
        def tau(top, up, rise, down, fall, least):
            return top / (up * exp((v + 60) / rise) + down * exp(-(v + 60) / fall)) + least

        potassium = (150 * (0.85 * n * n + 0.15 * p) + 200 * w**4 * z) * (-70 - v)
        return [
            (2 * (-65 - v) + 1000 * m**3 * h * (50 - v) + potassium + 20 * r * (-43 - v) - g * v) / 12,
            (expit((v + 38) / 7) - m) / tau(10, 5, 18, 36, 25, 0.04),
            (expit(-(v + 65) / 6) - h) / tau(100, 7, 11, 10, 25, 0.6),
            (sqrt(expit((v + 15) / 5)) - n) / tau(100, 11, 24, 21, 23, 0.7),
            (expit((v + 23) / 6) - p) / tau(100, 4, 32, 5, 22, 5),
            (expit((v + 48) / 6) ** 0.25 - w) / tau(100, 6, 6, 16, 45, 1.5),
            (0.5 + 0.5 * expit(-(v + 71) / 10) - z) / tau(1000, 1, 20, 1, 8, 50),
            (expit(-(v + 76) / 7) - r) / tau(1e5, 237, 12, 17, 14, 25),
            -g / 0.4,
        ]

    system = System(rates, [-64, 0, 0.4, 0, 0, 0.5, 0.7, 0.1, 0], adds(60), above(-20), method="LSODA")
    return Node(conductance(60 * nS, tau=0.4 * ms), cell, Threshold(-20 * mV)), system, 25


@model
def hindmarsh_rose():
    """Hindmarsh and Rose 1984."""
    cell = Neuron(
        """dx/dt = (y - x**3 + 3*x**2 + I - z)/ms : 1
           dy/dt = (1 - 5*x**2 - y)/ms : 1
           dz/dt = r*(s*(x + 1.6) - z)/ms : 1""",
        {"r": 0.006, "s": 4, "I": 0.8},
        voltage="x",
        current="I",
    )

    def rates(x, y, z, q):
        return [y - x**3 + 3 * x * x + 0.8 + q - z, 1 - 5 * x * x - y, 0.006 * (4 * (x + 1.6) - z), -q / 3]

    return (
        Node(plain_current(2), cell, Threshold(1)),
        System(rates, [-1.4, -9, 0.7, 0], adds(2), above(1)),
        250,
    )


@model
def fitzhugh_nagumo():
    """FitzHugh 1961, with events on the way down."""
    cell = Neuron("dv/dt = (v - v**3/3 - w + I)/ms : 1\ndw/dt = 0.08*(v + 0.7 - 0.8*w)/ms : 1", current="I")

    def rates(v, w, q):
        return [v - v**3 / 3 - w + q, 0.08 * (v + 0.7 - 0.8 * w), -q / 3]

    node = Node(plain_current(0.8), cell, Threshold(0, direction="down"))
    return node, System(rates, [-1.2, -0.6, 0], adds(0.8), lambda v, *_: -v), 70


@model
def thalamic_relay():
    """Rubin and Terman 2004: a T-current cell that rebounds from inhibition."""
    cell = Neuron(
        """dv/dt = (-I_L - I_Na - I_K - I_T + I_in)/(uF/cm**2) : volt
           I_L = 0.05*mS/cm**2*(v + 70*mV) : amp/meter**2
           I_Na = 3*mS/cm**2*h*(v - 50*mV)/(1 + exp(-(v/mV + 37)/7))**3 : amp/meter**2
           I_K = 5*mS/cm**2*(0.75*(1 - h))**4*(v + 90*mV) : amp/meter**2
           I_T = 5*mS/cm**2*r*v/(1 + exp(-(v/mV + 60)/6.2))**2 : amp/meter**2
           dh/dt = (1/(1 + exp((v/mV + 41)/4)) - h)*speed/ms : 1
           speed = 0.128*exp(-(v/mV + 46)/18) + 4/(1 + exp(-(v/mV + 23)/5)) : 1
           dr/dt = (1/(1 + exp((v/mV + 84)/4)) - r)/((28 + exp(-(v/mV + 25)/10.5))*ms) : 1""",
        {"I_in": 0.2 * uA / cm**2},
        current="I_in",
        threshold="v > -30*mV",
        refractory="v > -30*mV",
    )

    def rates(v, h, r, g):
        spike = 3 * expit((v + 37) / 7) ** 3 * h * (v - 50) + 5 * (0.75 * (1 - h)) ** 4 * (v + 90)
        return [
            0.2 - 0.05 * (v + 70) - spike - 5 * expit((v + 60) / 6.2) ** 2 * r * v - g * (v + 85),
            (expit(-(v + 41) / 4) - h) * (0.128 * exp(-(v + 46) / 18) + 4 * expit((v + 23) / 5)),
            (expit(-(v + 84) / 4) - r) / (28 + exp(-(v + 25) / 10.5)),
            -g / 20,
        ]

    system = System(rates, [-65, 1, 0.01, 0], adds(1), above(-30), method="LSODA")
    return Node(conductance(1 * mS / cm**2, -85 * mV, 20 * ms), cell), system, 300


@model
def pyloric():
    """The currents of Prinz et al. 2003 that a follower cell needs, with calcium's Nernst potential."""
    cell = Neuron(
        """dV/dt = (I_Na + I_CaS + I_KCa + I_Kd + 0.025*uS*(-50*mV - V) + I_ext)/(0.628*nF) : volt
           u = V/mV : 1
           I_Na = 62.8*uS*m_Na**3*h_Na*(50*mV - V) : amp
           I_CaS = 2.5*uS*m_CaS**3*h_CaS*(E_Ca - V) : amp
           I_KCa = 3.14*uS*m_KCa**4*(-80*mV - V) : amp
           I_Kd = 15.7*uS*m_Kd**4*(-80*mV - V) : amp
           E_Ca = 12.2*mV*log(3*mmolar/Ca) : volt
           dCa/dt = (14.96*umolar/nA*I_CaS - Ca + 0.05*umolar)/(200*ms) : mmolar
           dm_Na/dt = (1/(1 + exp((u + 25.5)/-5.29)) - m_Na)/(2.64 - 2.52/(1 + exp((u + 120)/-25)))/ms : 1
           dh_Na/dt = (1/(1 + exp((u + 48.9)/5.18)) - h_Na)/tau_h : 1
           tau_h = 1.34/(1 + exp((u + 62.9)/-10))*(1.5 + 1/(1 + exp((u + 34.9)/3.6)))*ms : second
           dm_CaS/dt = (1/(1 + exp((u + 33)/-8.1)) - m_CaS)/tau_m : 1
           tau_m = (2.8 + 14/(exp((u + 27)/10) + exp((u + 70)/-13)))*ms : second
           dh_CaS/dt = (1/(1 + exp((u + 60)/6.2)) - h_CaS)/tau_s : 1
           tau_s = (120 + 300/(exp((u + 55)/9) + exp((u + 65)/-16)))*ms : second
           dm_KCa/dt = (Ca/(Ca + 3*umolar)/(1 + exp((u + 28.3)/-12.6)) - m_KCa)/tau_k : 1
           tau_k = (180.6 - 150.2/(1 + exp((u + 46)/-22.7)))*ms : second
           dm_Kd/dt = (1/(1 + exp((u + 12.3)/-11.8)) - m_Kd)/(14.4 - 12.8/(1 + exp((u + 28.3)/-19.2)))/ms :
           1""",
        {"I_ext": -0.4 * nA},
        voltage="V",
        current="I_ext",
    )

    def rates(v, ca, m, h, ms_, hs, k, n, g):
        calcium = 2.5 * ms_**3 * hs * (12.2 * log(3000 / ca) - v)
        others = 62.8 * m**3 * h * (50 - v) + (3.14 * k**4 + 15.7 * n**4) * (-80 - v) + 0.025 * (-50 - v)
        return [
            (calcium + others - 0.4 - g * v) / 0.628,
            (14.96 * calcium - ca + 0.05) / 200,
            (expit((v + 25.5) / 5.29) - m) / (2.64 - 2.52 * expit((v + 120) / 25)),
            (expit(-(v + 48.9) / 5.18) - h)
            / (1.34 * expit((v + 62.9) / 10) * (1.5 + expit(-(v + 34.9) / 3.6))),
            (expit((v + 33) / 8.1) - ms_) / (2.8 + 14 / (exp((v + 27) / 10) + exp(-(v + 70) / 13))),
            (expit(-(v + 60) / 6.2) - hs) / (120 + 300 / (exp((v + 55) / 9) + exp(-(v + 65) / 16))),
            (ca / (ca + 3) * expit((v + 28.3) / 12.6) - k) / (180.6 - 150.2 * expit((v + 46) / 22.7)),
            (expit((v + 12.3) / 11.8) - n) / (14.4 - 12.8 * expit((v + 28.3) / 19.2)),
            -g / 3,
        ]

    system = System(rates, [-66, 0.06, 0, 1, 0, 0.7, 0, 0, 0], adds(0.2), above(-10), method="LSODA")
    return Node(conductance(0.2 * uS), cell, Threshold(-10 * mV)), system, 900


@model
def tsodyks_markram():
    """Tsodyks, Pawelzik and Markram 1998, as event-driven variables with a temporary."""
    cell = Neuron(
        "dv/dt = (-60*mV - v)/(20*ms) - g_e*v/(200*pF) : volt (unless refractory)\ndg_e/dt = -g_e/(5*ms) "
        ": siemens",
        current=None,
        threshold="v > -50*mV",
        reset="v = -60*mV",
        refractory="5*ms",
    )
    synapse = Synapse(
        "du_S/dt = -Omega_f*u_S : 1 (event-driven)\ndx_S/dt = Omega_d*(1 - x_S) : 1 (event-driven)",
        {"Omega_f": 3.33 / b.second, "Omega_d": 2 / b.second, "U_0": 0.6, "w_e": 70 * nS},
        on_pre="""u_S += U_0*(1 - u_S)
                  r_S = u_S*x_S
                  x_S -= r_S
                  g_e_post += w_e*r_S""",
    )

    def kick(v, g, u, x):
        u += 0.6 * (1 - u)
        return v, g + 70 * u * x, u, x - u * x

    def rates(v, g, u, x):
        return [(-60 - v) / 20 - g * v / 200, -g / 5, -0.00333 * u, 0.002 * (1 - x)]

    return (
        Node(synapse, cell),
        System(rates, [-60, 0, 0, 1], kick, above(-50), lambda v, *y: (-60, *y), 5, True),
        150,
    )


@model
def theta():
    """Ermentrout and Kopell 1986."""
    cell = Neuron(
        "dtheta/dt = (1 - cos(theta) + (1 + cos(theta))*(I - 0.1))/ms : 1",
        voltage="theta",
        current="I",
        threshold="theta > pi",
        reset="theta -= 2*pi",
    )

    def rates(x, q):
        return [1 - cos(x) + (1 + cos(x)) * (q - 0.1), -q / 3]

    return (
        Node(plain_current(0.6), cell),
        System(rates, [-0.6, 0], adds(0.6), above(pi), lambda x, q: (x - 2 * pi, q)),
        20,
    )


@model
def mihalas_niebur():
    """Mihalas and Niebur 2009: a moving threshold, and a reset with a kink."""
    cell = Neuron(
        """dV/dt = (I_e + I_1)/(1*nF) - 50/second*(V + 70*mV) : volt
           dTheta/dt = 5/second*(V + 70*mV) - 10/second*(Theta + 50*mV) : volt
           dI_1/dt = -200/second*I_1 : amp""",
        voltage="V",
        current="I_e",
        threshold="V > Theta and V > -65*mV",
        reset="V = -70*mV; I_1 = 0.5*I_1 + 1*nA; Theta = clip(Theta, -60*mV, inf*mV)",
    )

    def rates(v, level, own, g):
        return [own - g * v - 0.05 * (v + 70), 0.005 * (v + 70) - 0.01 * (level + 50), -0.2 * own, -g / 3]

    def reset(v, level, own, g):
        return -70, max(level, -60), own / 2 + 1, g

    system = System(rates, [-70, -50, 0, 0], adds(0.22), lambda v, level, *_: v - level, reset)
    return Node(conductance(0.22 * uS), cell), system, 60


@model
def piecewise_linear():
    """McKean 1970, whose rate jumps, under an input that jumps the voltage."""
    cell = Neuron(
        "dv/dt = (-v + int(v > a) - w)/(0.5*ms) : 1\ndw/dt = (v - 0.3*w)/(10*ms) : 1",
        {"a": 0.25},
        current=None,
        threshold="v > 0.6",
    )

    def rates(v, w):
        return [2 * (-v + (v > 0.25) - w), (v - 0.3 * w) / 10]

    return (
        Node(Synapse(on_pre="v += 0.35"), cell),
        System(rates, [0, 0], lambda v, w: (v + 0.35, w), above(0.6)),
        60,
    )
