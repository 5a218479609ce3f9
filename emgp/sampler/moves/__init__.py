"""The transitions of the chain. Each leaves the posterior invariant on its own.

A move takes the state and a generator, and changes the state in place. It returns the share of
its proposals that were accepted, or None if it had nothing to propose.
"""
