"""A SciPy integrator for neurons with resets, in ms. Nothing here uses Brian2 or this package."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp


@dataclass
class System:
    rates: Callable  # of the state, as separate arguments
    near_rest: list
    kick: Callable  # the state after an input
    margin: Callable
    reset: Callable | None = None
    refractory: float = 0.0
    held: bool = False  # the first variable, while refractory
    method: str = "DOP853"

    def rest(self):
        """By waiting, where the package solves for it."""
        run = solve_ivp(
            lambda _, y: self.rates(*y), (0, 2e5), self.near_rest, "LSODA", rtol=1e-12, atol=1e-14
        )
        return run.y[:, -1]

    def spikes(self, inputs, until, kicks=None):
        state, found, free_at = self.rest(), [], 0.0
        kicks = kicks or [self.kick] * len(inputs)

        def crossing(_, y, __):
            return self.margin(*y)

        def rates(_, y, frozen):
            first, *others = self.rates(*y)
            return [0 if frozen else first, *others]

        crossing.direction, crossing.terminal = 1, self.reset is not None
        for (now, end), kick in zip(pairwise([*inputs, until]), kicks, strict=True):
            before, state = state, np.array(kick(*state), dtype=float)
            if now < free_at and self.held:
                state[0] = before[0]
            elif self.margin(*before) <= 0 < self.margin(*state):
                found.append(now)
                state, free_at = np.array(self.reset(*state)), now + self.refractory
            while now < end:
                resting = now < free_at
                run = solve_ivp(
                    rates,
                    (now, min(end, free_at) if resting else end),
                    state,
                    self.method,
                    events=None if resting else crossing,
                    args=(resting and self.held,),
                    rtol=1e-11,
                    atol=1e-13,
                    max_step=1.0,
                    first_step=min(1e-3, (min(end, free_at) if resting else end) - now),
                )
                assert run.success, run.message
                now, state = run.t[-1], run.y[:, -1]
                found += [] if resting else list(run.t_events[0])
                if run.status == 1:
                    state, free_at = np.array(self.reset(*state), dtype=float), now + self.refractory
        return np.array(found)
