"""What each column holds, and which role that gives it."""
