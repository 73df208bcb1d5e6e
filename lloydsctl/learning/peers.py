"""The peers of `learn`, which are in method/baselines.py."""

from lloydsctl.method.baselines import CHOOSING_K, TOLD_K, Peer, run_peer

__all__ = ["CHOOSING_K", "TOLD_K", "Peer", "run_peer"]
