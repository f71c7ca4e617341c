"""What the user's actions do. Everything here runs on the GUI thread, but for the work given to a `Worker`."""
