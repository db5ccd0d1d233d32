"""Responses that curve, multiply or differ by series; holidays; and closed days."""
