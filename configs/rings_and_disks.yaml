# The synthetic data of "Learning to Link": neither single nor complete linkage finds both the rings and
# the disks, and a mix of the two does. Nothing is downloaded.
#
#   lloydsctl tune rings_and_disks && lloydsctl plot results/rings_and_disks

title: Rings and disks
seed: 0

dataset:
  kind: rings_and_disks
  points_per_cluster: 100

algorithm:
  family: linkage
  linkage: single                             # at alpha 0; or average. At alpha 1 it is complete linkage
  pruning: best                               # looks at the labels, as that paper does; or cut

grid:
  instances: 1_000

tune:
  instances: 2_000

intervals:
  instances: 200
