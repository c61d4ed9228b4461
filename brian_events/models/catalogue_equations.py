"""The equations of the catalogue's models."""

HODGKIN_HUXLEY = """
dv/dt = (g_Na*m**3*h*(E_Na - v) + g_K*n**4*(E_K - v) + g_L*(E_L - v) + I_bias + I_syn)/C : volt
dm/dt = alpha_m*(1 - m) - beta_m*m : 1
dh/dt = alpha_h*(1 - h) - beta_h*h : 1
dn/dt = alpha_n*(1 - n) - beta_n*n : 1
u = v + v_shift : volt
alpha_m = 1/exprel((25*mV - u)/(10*mV))/ms : Hz
beta_m = 4*exp(-u/(18*mV))/ms : Hz
alpha_h = 0.07*exp(-u/(20*mV))/ms : Hz
beta_h = 1/(exp((30*mV - u)/(10*mV)) + 1)/ms : Hz
alpha_n = 0.1/exprel((10*mV - u)/(10*mV))/ms : Hz
beta_n = 0.125*exp(-u/(80*mV))/ms : Hz
"""

_WANG_BUZSAKI_SPIKES = """
I_spike = g_Na*m_inf**3*h*(E_Na - v) + g_K*n**4*(E_K - v) : amp/meter**2
dh/dt = alpha_h*(1 - h) - beta_h*h : 1
dn/dt = alpha_n*(1 - n) - beta_n*n : 1
m_inf = alpha_m/(alpha_m + beta_m) : 1
alpha_m = 1/exprel(-(v + 35*mV)/(10*mV))/ms : Hz
beta_m = 4*exp(-(v + 60*mV)/(18*mV))/ms : Hz
alpha_h = 0.35*exp(-(v + 58*mV)/(20*mV))/ms : Hz
beta_h = 5/(1 + exp(-(v + 28*mV)/(10*mV)))/ms : Hz
alpha_n = 0.5/exprel(-(v + 34*mV)/(10*mV))/ms : Hz
beta_n = 0.625*exp(-(v + 44*mV)/(80*mV))/ms : Hz
"""

WANG_BUZSAKI = "dv/dt = (I_spike + g_L*(E_L - v) + I_bias + I_syn)/C : volt" + _WANG_BUZSAKI_SPIKES

WANG_RINZEL = """
dv/dt = (g_pir*m_inf**3*h*(E_pir - v) + g_L*(E_L - v) + I_bias + I_syn)/C : volt
dh/dt = phi*(h_inf - h)/tau_h : 1
m_inf = 1/(1 + exp(-(v + 65*mV)/(7.8*mV))) : 1
h_inf = 1/(1 + exp((v + 81*mV)/(11*mV))) : 1
tau_h = h_inf*exp((v + 162.3*mV)/(17.8*mV))*ms : second
"""

REBOUND_BURSTER = (
    """
dv/dt = (I_spike + g_T*m_T**2*h_T*(E_T - v) + g_L*(E_L - v) + I_bias + I_syn)/C : volt
dh_T/dt = (1/(1 + exp((v + 76*mV)/(2*mV))) - h_T)/tau_T : 1
m_T = 1/(1 + exp(-(v + 52*mV)/(7.4*mV))) : 1
tau_T = int(v < -80*mV)*tau_below + int(v >= -80*mV)*tau_above : second
tau_below = exp((v + 467*mV)/(66.6*mV))*ms : second
tau_above = (24 + 119/(1 + exp((v + 70*mV)/(3*mV))))*ms : second"""
    + _WANG_BUZSAKI_SPIKES
)

PIECEWISE_LINEAR = """
dv/dt = ((g_fast*fast + g_rebound*rebound)*(E_in - v) + g_out*slow*(E_out - v)
         - g_L*v + I_bias + I_syn)/C : volt
dw/dt = (v - w)/tau_w : volt
fast = clip(0.02*(v/mV - 10), 0, 1)*clip(0.05*(30 - w/mV), 0, 1) : 1
rebound = clip(0.1*(v/mV + 10), 0, 1)*clip(0.1*(-5 - w/mV), 0, 1) : 1
slow = clip(0.05*(w/mV - 10), 0, 1) : 1
"""


# In volt, by its equations: where a model without a threshold spikes, if no synapse or detector says so.
USUAL_LEVELS = {HODGKIN_HUXLEY: 0.025}

# Of these it is known what their parameters mean.
BUILT_IN = frozenset([HODGKIN_HUXLEY, WANG_BUZSAKI, WANG_RINZEL, REBOUND_BURSTER, PIECEWISE_LINEAR])
