# Learning from a table of your own: copy this file and change `dataset`. The data here is made up.
#
#   lloydsctl tune example
#   lloydsctl cluster data/example/new.csv -k 5 --ignore id --params results/example

title: Example seeds

dataset:
  kind: table                                 # or instances, if you have ready-made clustering tasks
  path: ../data/example/labelled.csv          # relative to this file
  label: variety
  k: 5                                        # make instances like the tasks that you will meet
  points_per_cluster: 30

algorithm:
  max_iter: 100                               # run to convergence

tune:
  instances: 200
  trials: [1, 4, 16]                          # points drawn for each seed
  scale: [none, unit, standard]
