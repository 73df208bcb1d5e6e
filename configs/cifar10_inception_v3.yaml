# CIFAR-10 on Inception v3 features. It is not the paper's network, and we have no results for it: see
# cifar10.yaml. It stays for those who use its name. Needs the `vision` extra.
# To use your own images, add `--set dataset.path=images.npz`, or set `path` below.
#
#   lloydsctl tune cifar10_inception_v3 --instances 200 && lloydsctl plot results/cifar10_inception_v3
#
# docs/cifar10.md says how the features are made, and docs/configs.md lists every key.

title: CIFAR-10 (Inception v3)                # shown in figures
seed: 0                                       # fixes the instances and their draws

dataset:
  kind: cifar10
  k: 5                                        # classes in an instance
  points_per_cluster: 100
  backbone: inception_v3                      # any torchvision model, or pixels
  weights: timm/inception_v3.tv_in1k          # a Hugging Face name, or a local file
  layer: Mixed_6d                             # the fourth of five blocks in the middle stage
  copies: 4                                   # rotated and cropped copies of each image
  # path: images.npz                          # `images` and `labels`, in place of the download

grid:
  instances: 5_000

tune:
  instances: 5_000

intervals:
  instances: 500
