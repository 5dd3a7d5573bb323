"""What the service keeps on disk: the journal, checkpoints and recorded logs."""
