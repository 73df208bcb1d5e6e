# Do learned parameters carry over to unseen classes? Learn on the digits 0-4 and test on 5-9.
#
#   lloydsctl tune mnist_transfer --instances 200 && lloydsctl plot results/mnist_transfer
#
# Only `dataset` is required; docs/configs.md lists every key. Keys that are commented out show their
# defaults. Left out, they adapt when you change seeding, metric or centers.

title: MNIST, 0-4 to 5-9                      # shown in figures
seed: 0                                       # fixes the instances and their draws

dataset:
  kind: mnist
  k: 5                                        # digits in an instance
  points_per_cluster: 100
  train_labels: [0, 1, 2, 3, 4]               # train instances draw from these alone
  test_labels: [5, 6, 7, 8, 9]                # each list needs at least k labels

algorithm:
  seeding: power                              # d^alpha sampling; or softmax, mixture
  max_iter: 3                                 # Lloyd iterations; 100 runs to convergence
  cost: hamming                               # or ari, objective

grid:                                         # the mean cost of every combination
  instances: 5_000                            # even ones train, odd ones test
  # alpha: {start: 0, stop: 20, num: 50}      # ends included; or a list such as [0, 2, inf]
  # beta: {start: 1, stop: 10, num: 25}       # 1 is k-medians, 2 k-means, inf k-center
  centers: medoid                             # or mean, with beta 2
  trials: 1                                   # points drawn for each seed; or a list
  scale: none                                 # or unit, standard; or a list

tune:                                         # the exact search over alpha
  instances: 5_000
  # alpha: {start: 0, stop: 20}
  # centers: mean                             # medoid where a mean is impossible
  beta: 2                                     # or a list, with medoids
  trials: 1                                   # a list such as [1, 4, 16] tunes this too
  scale: none

intervals:                                    # the number of alpha-intervals against n
  instances: 5_000                            # for each size
  sizes: {start: 50, stop: 1000, num: 20}
