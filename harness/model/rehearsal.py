"""Counterexample snippets in runs that earlier releases saved import this name from here."""

from harness.model.schemes.dry_run import FiniteExpectation as FiniteExpectation
