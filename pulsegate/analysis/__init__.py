"""What is done with recordings after the experiment."""
