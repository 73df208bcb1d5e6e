# The paper's synthetic data: unit Gaussians on a square grid. Nothing is downloaded.
#
#   lloydsctl tune gaussian_grid --instances 200 && lloydsctl plot results/gaussian_grid
#
# Only `dataset` is required; docs/configs.md lists every key. Keys that are commented out show their
# defaults, the paper's values. Left out, they adapt when you change seeding, metric or centers.

title: Gaussian grid                          # shown in figures
seed: 0                                       # fixes the instances and their draws

dataset:
  kind: gaussian_grid
  k: 4                                        # Gaussians in an instance
  points_per_cluster: 120
  side: 3                                     # 3 x 3 Gaussians to choose from
  stride: 5                                   # the distance between neighbouring means

algorithm:
  seeding: power                              # d^alpha sampling; or softmax, mixture
  max_iter: 3                                 # Lloyd iterations; 100 runs to convergence
  cost: hamming                               # or ari, objective

grid:                                         # the mean cost of every combination
  instances: 50_000                           # even ones train, odd ones test
  # alpha: {start: 0, stop: 20, num: 50}      # ends included; or a list such as [0, 2, inf]
  # beta: {start: 1, stop: 10, num: 25}       # 1 is k-medians, 2 k-means, inf k-center
  centers: medoid                             # or mean, with beta 2
  trials: 1                                   # points drawn for each seed; or a list
  scale: none                                 # or unit, standard; or a list

tune:                                         # the exact search over alpha
  instances: 50_000
  # alpha: {start: 0, stop: 20}
  # centers: mean                             # medoid where a mean is impossible
  beta: 2                                     # or a list, with medoids
  trials: 1                                   # a list such as [1, 4, 16] tunes this too
  scale: none

intervals:                                    # the number of alpha-intervals against n
  instances: 5_000                            # for each size
  sizes: {start: 50, stop: 1000, num: 20}
