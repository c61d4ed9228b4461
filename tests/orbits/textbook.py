"""Small models whose bifurcations are known. Time is in ms, and voltages are plain numbers."""

from brian2 import ms

from brian_events import Circuit, Connection, Neuron, Synapse


def cell_of(rates, parameters, level=0, **start):
    """From each variable's rate per ms. Without a level it has no threshold."""
    lines = [f"d{x}/dt = ({rate}{' + I_syn' if x == 'v' else ''})/ms : 1" for x, rate in rates.items()]
    threshold = None if level is None else f"v > {level}"
    return Neuron("\n".join(lines), parameters, threshold=threshold, start=start or None)


def hodgkin_huxley(current=0.0, level=-20):
    rates = {
        "v": "I - 120*m**3*h*(v - 50) - 36*n**4*(v + 77) - 0.3*(v + 54.4)",
        "m": "0.1*(v + 40)/(1 - exp(-(v + 40)/10))*(1 - m) - 4*exp(-(v + 65)/18)*m",
        "h": "0.07*exp(-(v + 65)/20)*(1 - h) - h/(1 + exp(-(v + 35)/10))",
        "n": "0.01*(v + 55)/(1 - exp(-(v + 55)/10))*(1 - n) - 0.125*exp(-(v + 65)/80)*n",
    }
    return cell_of(rates, {"I": current}, level)


def morris_lecar(current=0.0, phi=0.04, gca=4.4, v3=2.0, v4=30.0, **start):
    rates = {
        "v": "(I - gca*0.5*(1 + tanh((v + 1.2)/18))*(v - 120) - 8*w*(v + 84) - 2*(v + 60))/20",
        "w": "phi*(0.5*(1 + tanh((v - v3)/v4)) - w)*cosh((v - v3)/(2*v4))",
    }
    return cell_of(rates, {"I": current, "phi": phi, "gca": gca, "v3": v3, "v4": v4}, **start)


CLASS_ONE = {"gca": 4.0, "v3": 12.0, "v4": 17.4}


def fitzhugh_nagumo(level=0):
    return cell_of({"v": "v - v**3/3 - w + I", "w": "0.08*(v + 0.7 - 0.8*w)"}, {"I": 0.5}, level)


def roessler(c):
    return cell_of({"v": "-y - z", "y": "v + a*y", "z": "0.2 + z*(v - c)"}, {"c": c, "a": 0.2}, v=1, y=1, z=0)


def van_der_pol(mu):
    return cell_of({"v": "y", "y": "mu*(1 - v**2)*y - v"}, {"mu": mu}, v=2, y=0)


def driven_van_der_pol(amplitude):
    """The sine wave comes from a second oscillator."""
    rates = {
        "v": "y",
        "y": "(1 - v**2)*y - v + A*c",
        "c": "c - om*s - c*(c**2 + s**2)",
        "s": "om*c + s - s*(c**2 + s**2)",
    }
    return cell_of(rates, {"om": 1.0, "A": amplitude}, v=2, y=0, c=1, s=0)


def mutual(cell, synapse, delay=0 * ms):
    return Circuit({"a": cell, "b": cell}, [Connection(*pair, synapse, delay=delay) for pair in ("ab", "ba")])


def wang_buzsaki_pair(tau, delay=0 * ms, gate="opening"):
    cell = Neuron(
        """dv/dt = (1 - 35*m**3*h*(v - 55) - 9*n**4*(v + 90) - 0.1*(v + 65) + I_syn)/ms : 1
        am = 0.1*(v + 35)/(1 - exp(-(v + 35)/10)) : 1
        m = am/(am + 4*exp(-(v + 60)/18)) : 1
        dh/dt = 5*(0.07*exp(-(v + 58)/20)*(1 - h) - h/(1 + exp(-(v + 28)/10)))/ms : 1
        dn/dt = 5*(0.01*(v + 34)/(1 - exp(-(v + 34)/10))*(1 - n) - 0.125*exp(-(v + 44)/80)*n)/ms : 1""",
        threshold="v > -20",
    )
    synapse = Synapse(
        f"""{gate} = 1/(1 + exp(-v_pre/2)) : 1
        ds/dt = (12*{gate}*(1 - s) - s/tau)/ms : 1
        I_syn = -0.1*s*(v + 75) : 1""",
        {"tau": tau},
    )
    return mutual(cell, synapse, delay)


def assert_special_points(result, expected, within):
    """Each is (kind, the parameter's value). Spikes that come or go at a detector are left out."""
    table = result.bifurcations
    column = table.columns[2 if "of" in table else 1]
    found = sorted(
        (round(x, 7), kind) for kind, x in table[["kind", column]].values if not kind.startswith("event")
    )
    unmatched = list(found)
    for kind, value in expected:
        near = [x for x in unmatched if x[1] == kind and abs(x[0] - value) <= within]
        assert near, (kind, value, found)
        unmatched.remove(near[0])
    assert not unmatched
