"""(alpha, beta)-Lloyds++, the paper's family. Start with algorithm.py."""
