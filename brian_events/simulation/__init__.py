"""The engine: circuits and input times go in, and event times and traces come out.

Only this folder knows about Brian2's devices, compilers and the cache. It is not public.
"""
