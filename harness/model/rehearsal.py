"""Counterexample snippets in runs that earlier releases saved import this name from here."""

from harness.model.schemes.finite_expectation import FiniteExpectation as FiniteExpectation
