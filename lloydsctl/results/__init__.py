"""Result files, their folder and checkpoints."""
