"""Rerun the five papers' experiments, and print our figures beside theirs as Markdown tables.

    HYPERDECONV_DATA=FOLDER python benchmarks/papers [EXPERIMENT ...]

docs/papers.md names the files that the folder must hold.
"""

import argparse
import os
import warnings

import krishnan_cao
import liu_xu
import wen_yip
import yang

import napari_hyperdeconv as hd

EXPERIMENTS = {
    "wen-yip": wen_yip.tables,
    "krishnan": krishnan_cao.krishnan,
    "cao": krishnan_cao.cao,
    "pixel-steps": krishnan_cao.pixel_steps,
    "yang": yang.experiments,
    "liu-xu": liu_xu.table,
}


def main():
    parser = argparse.ArgumentParser("benchmarks/papers", description=__doc__.splitlines()[0])
    parser.add_argument("experiments", nargs="*", help=f"any of {', '.join(EXPERIMENTS)}")
    names = parser.parse_args().experiments or list(EXPERIMENTS)
    if unknown := set(names) - set(EXPERIMENTS):
        parser.error(f"no experiment {unknown.pop()!r}; choose from {', '.join(EXPERIMENTS)}")
    if not os.path.isdir(os.environ.get("HYPERDECONV_DATA", "")):
        parser.error("set HYPERDECONV_DATA to the folder of real images and PSFs")
    # The papers cut their kernels off on purpose.
    warnings.filterwarnings("ignore", "The PSF.* cut off", hd.DeconvolutionWarning)
    for name in names:
        EXPERIMENTS[name]()


if __name__ == "__main__":
    main()
