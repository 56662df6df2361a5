"""Centralized admissions: the market, deferred acceptance, cutoffs, sharp samples and reforms.

A method holds `spec.Admissions`, and `spec.Reforms` if it takes them. It starts from `mechanism.run_mechanism`, whose
arrays `market` describes, and goes on to `reading.read_enrolment`, `qualification.sharp_samples`,
`reforms.replay_reforms`, `reforms.reform_tables` and `figures.reform_figures`.
"""
