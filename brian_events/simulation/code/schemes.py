"""Runge-Kutta schemes. The last row gives the new state, whose rate is the next step's first."""

from dataclasses import dataclass

ADAPTIVE = "dormand_prince"
EXPONENTIAL = "exponential_euler"


@dataclass(frozen=True)
class Scheme:
    rows: tuple[tuple[float, ...], ...]
    error: tuple[float, ...] = ()  # weights of the embedded estimate
    bump: tuple[float, ...] = ()  # weights of what the continuous extension adds to Hermite's cubic


SCHEMES = {
    "rk4": Scheme(((1 / 2,), (0, 1 / 2), (0, 0, 1), (1 / 6, 1 / 3, 1 / 3, 1 / 6))),
    "rk2": Scheme(((1 / 2,), (0, 1))),
    "euler": Scheme(((1,),)),
    EXPONENTIAL: Scheme(((1,),)),
    # Dormand and Prince 1980, with Shampine's continuous extension.
    ADAPTIVE: Scheme(
        (
            (1 / 5,),
            (3 / 40, 9 / 40),
            (44 / 45, -56 / 15, 32 / 9),
            (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
            (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
            (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
        ),
        (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40),
        (
            -12715105075 / 11282082432,
            0,
            87487479700 / 32700410799,
            -10690763975 / 1880347072,
            701980252875 / 199316789632,
            -1453857185 / 822651844,
            69997945 / 29380423,
        ),
    ),
}
FIXED_METHODS = tuple(name for name in SCHEMES if name != ADAPTIVE)
