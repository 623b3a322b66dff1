"""Assessments that need no record: block programmes, curve fits and combined loading."""
