# Mixes of single and complete linkage on MNIST's raw pixels (downloaded on first use).
#
#   lloydsctl tune mnist_linkage --instances 100 && lloydsctl plot results/mnist_linkage

title: MNIST, linkage
seed: 0

dataset:
  kind: mnist
  k: 5
  points_per_cluster: 100                     # "Learning to Link" takes 200

algorithm:
  family: linkage
  linkage: single                             # at alpha 0; or average. At alpha 1 it is complete linkage
  pruning: best                               # looks at the labels, as that paper does; or cut

grid:
  instances: 1_000

tune:
  instances: 1_000

intervals:
  instances: 20
