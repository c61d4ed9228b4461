"""What a user builds a circuit from: immutable values that hold Brian2 equation strings and parameters.

Their checks and resting states are here too. Nothing here simulates.
"""
