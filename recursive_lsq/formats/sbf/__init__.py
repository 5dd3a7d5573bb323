"""The Septentrio Binary Format (SBF)."""
