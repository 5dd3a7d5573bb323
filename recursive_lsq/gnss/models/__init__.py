"""What happens to a signal on its way, and to the antennas at its ends."""
