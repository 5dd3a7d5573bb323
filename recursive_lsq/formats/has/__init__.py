"""The Galileo High Accuracy Service, from the pages of the E6-B signal (HAS SIS ICD, issue 1.0)."""
