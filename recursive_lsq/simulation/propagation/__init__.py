"""From the satellites to the antenna: orbits, the atmosphere and buildings."""
