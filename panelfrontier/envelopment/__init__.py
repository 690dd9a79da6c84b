"""Data envelopment analysis (DEA): the linear programmes, their solver, and the measures that are built on them.

An array of *quantities* has a row for each observation, with its inputs first and its outputs after them. The
*references* are the observations that span a frontier. A *score* is the radial efficiency of an observation against
that frontier. It is 1 on the frontier, below 1 inside it, above 1 outside it, and infinite if the programme is
infeasible.
"""
