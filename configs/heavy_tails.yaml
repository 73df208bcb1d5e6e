# How does the best alpha move as tails grow heavier and outliers appear? docs/studies.md walks through it.
#
#   lloydsctl tune heavy_tails --instances 100 && lloydsctl plot results/heavy_tails

title: Heavy tails
seed: 0

dataset:
  kind: mixture
  k: 4
  points_per_cluster: 100
  features: 10
  separation: 6                               # between centers, in standard deviations

sweep:                                        # every combination is a run of its own
  dataset.tails: [2, 3, 5, 10, inf]           # degrees of freedom of Student's t; inf is Gaussian
  dataset.outliers: [0, 0.02]                 # the share of rows that are moved far away

algorithm:
  baselines: [kmeans_restarts, ward, spectral, gaussian_mixture, pam]

grid:
  instances: 1_000

tune:
  instances: 1_000                            # for each point; even ones train, odd ones test

intervals:
  instances: 100
