#!/bin/sh
# The runs behind docs/reproduction.md, studies.md and families.md. Stopped part-way, the same command carries on.
#
#   scripts/reference.sh [RUN...]
#
# Each run works in results/runs/RUN, and its small files are then copied to results/reference/RUN.
# The cifar10 runs need the vision extra. CIFAR10_IMAGES names an .npz file to take in place of the download:
# our runs took a JPEG copy of the images (docs/cifar10.md), and ten copies of each where the paper has 50.
set -eu

run() {
    case $name in
    cifar10*) set -- "$@" --set dataset.copies=10 --set "dataset.path=${CIFAR10_IMAGES:-}" ;;
    esac
    "${LLOYDSCTL:-lloydsctl}" "$@" --out "results/runs/$name"
}

paper() {
    run grid "$name"
    run tune "$name" --instances "$1"
    run intervals "$name" --instances "$2"
}

exact_beta() {
    run tune "${name%_beta}" --set 'tune.beta={start: 1, stop: 10}' --set "tune.alpha=$1" --instances "$2"
}

[ $# -gt 0 ] || set -- gaussian_grid cnae9 mnist cifar10 \
    mnist_transfer gaussian_grid_2_iterations gaussian_grid_3_iterations gaussian_grid_k5 cnae9_k5 \
    mnist_beta cifar10_beta cnae9_beta gaussian_grid_beta digits_beta \
    mnist_by_k cifar10_by_k cnae9_by_k gaussian_grid_by_k heavy_tails \
    mnist_swaps cifar10_swaps cnae9_swaps gaussian_grid_swaps \
    mnist_swaps_means cifar10_swaps_means cnae9_swaps_means gaussian_grid_swaps_means \
    mnist_ranges cnae9_ranges gaussian_grid_ranges \
    rings_and_disks mnist_linkage mnist_cut cifar10_cut cnae9_cut gaussian_grid_cut

for name; do
    case $name in
    gaussian_grid | cnae9 | cifar10)
        paper 50000 5000 ;;
    mnist)
        paper 250000 500 ;;
    *_swaps)
        run grid "${name%_swaps}" --instances 2000 --set grid.swaps=100 --set grid.alpha.num=11 --set grid.beta.num=19 ;;
    *_swaps_means)
        run grid "${name%_swaps_means}" --instances 2000 --set grid.swaps=100 --set grid.centers=mean \
            --set grid.alpha=2 --set 'grid.beta=[1, 2, 4, 6]' ;;
    mnist_transfer)
        run tune "$name" --instances 10000 ;;
    gaussian_grid_[23]_iterations)
        run grid gaussian_grid --set "algorithm.max_iter=$(echo "$name" | tr -cd 23)" \
            --set 'grid.alpha=[2, 20]' --set grid.beta=2 ;;
    gaussian_grid_k5 | cnae9_k5)
        run intervals "${name%_k5}" --set dataset.k=5 --set intervals.sizes=500 --instances 5000 ;;
    # At the best alpha of the parameter study, which digits is not part of.
    mnist_beta) exact_beta 8.57 6000 ;;
    cifar10_beta) exact_beta 4.49 6000 ;;
    cnae9_beta) exact_beta 0 2000 ;;
    gaussian_grid_beta) exact_beta 15.9 8000 ;;
    digits_beta) exact_beta 2 8000 ;;
    *_by_k)
        run intervals "${name%_by_k}" --sweep dataset.k=2,3,4,5,6,8 --set intervals.sizes=240 --instances 500 ;;
    *_ranges)
        run grid "${name%_ranges}" --instances 4000
        run tune "${name%_ranges}" --instances 10000 ;;
    *_cut)
        run tune "${name%_cut}" --set algorithm.family=linkage --instances 1000 ;;
    heavy_tails | rings_and_disks | mnist_linkage)
        run tune "$name" ;;
    *)
        echo "unknown run: $name" >&2
        exit 2 ;;
    esac
    mkdir -p "results/reference/$name"
    cp "results/runs/$name"/*.parquet "results/reference/$name"
done
