"""The numerics of periodic orbits, as rounds of trials: the return map, Newton's method, multipliers and
continuation. It knows nothing of rings, eDFs or results, and is not public. Times are in ms.
"""
