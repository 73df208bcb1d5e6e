"""What the operating system provides: files, locks, cores, memory and a terminal for progress."""
