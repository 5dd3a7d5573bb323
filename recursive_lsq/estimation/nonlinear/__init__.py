"""Nonlinear, implicit and condition models."""
