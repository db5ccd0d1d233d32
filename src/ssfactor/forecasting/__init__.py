"""Predictive distributions: of single values, joint, in levels and mixed over draws; and news."""
