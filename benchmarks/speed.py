"""Time `deconvolve` beside its peers and the FFT floor, in one run.

    python benchmarks/speed.py [PART ...]

Parts: plane, stack, preview, scaling, cores, start, tv. The unit is the FFT pair:
`scipy.fft.rfftn` plus `irfftn` in float32 on two workers, at the image's own shape. Times are the
least of a few whole warm calls, checks and tuning included. `stack` reads its files from the
folder in HYPERDECONV_DATA, and `tv` needs SPORCO. Run it on a quiet machine.
"""

import importlib.util
import os
import subprocess
import sys

from timing import apart, mirrored, pair, peak_bytes, photograph, seconds

import napari_hyperdeconv as hd


def _timed(image, psf, options, repeats=2):
    hd.deconvolve(image[..., :48, :48], psf[..., ::4, ::4], **options)
    before = peak_bytes()
    return seconds(lambda: hd.deconvolve(image, psf, **options), repeats), before, peak_bytes()


def plane():
    from skimage.restoration import richardson_lucy

    image, psf = photograph(2048)
    unit, method = pair(image.shape), hd.HyperLaplacian(data_weight=2000)
    given = seconds(lambda: hd.deconvolve(image, psf, method, boundary="periodic"), 6)
    default = seconds(lambda: hd.deconvolve(image, psf), 4)
    tuning = seconds(lambda: hd.tune(image, psf))
    peer = seconds(lambda: richardson_lucy(image, psf, 30, clip=False), 2)
    yield f"2048²: one pair is {1e3 * unit:.0f} ms"
    yield f"  HyperLaplacian, given weight, periodic: {given / unit:.1f} pairs"
    yield f"  default: {default / unit:.0f} pairs, {tuning / unit:.0f} of them tuning"
    yield f"  scikit-image Richardson-Lucy, 30 iterations: {peer / unit:.0f} pairs"
    yield f"  default over scikit-image: {default / peer:.2f}"


def stack():
    import tifffile

    if not (folder := os.environ.get("HYPERDECONV_DATA")):
        yield "40×384×384: skipped, since HYPERDECONV_DATA is not set"
        return
    image = mirrored(tifffile.imread(f"{folder}/microscopy/dapi_001.tif"), (40, 384, 384))
    psf = tifffile.imread(f"{folder}/psfs/born_wolf_dapi.tif")
    unit, options = pair(image.shape), {"spacing": (0.3, 0.13, 0.13)}
    default, _, peak = apart(_timed, image, psf, options)
    tuning = seconds(lambda: hd.tune(image, psf, **options), 2)
    yield f"40×384×384: one pair is {1e3 * unit:.0f} ms"
    yield f"  default: {default / unit:.0f} pairs, {tuning / unit:.0f} of them tuning"
    yield f"  peak memory of the process: {peak / 1e6:.0f} MB"


def preview():
    image, psf = photograph(512)
    settings = hd.tune(image, psf)
    took = seconds(lambda: hd.deconvolve(image, psf, **settings), 10)
    yield f"512², weights already chosen: {took / pair(image.shape):.0f} pairs ({took:.3f} s)"


def scaling():
    small, large = (apart(_timed, *photograph(side), {}) for side in (1296, 4098))
    memory = (large[2] - large[1]) / (small[2] - small[1])
    yield f"Ten times the pixels: {large[0] / small[0]:.1f} × the time, {memory:.1f} × the memory"


def cores():
    image, psf = photograph(2048)
    times = []
    for count in (1, 2):
        hd.set_threads(count)
        times.append(seconds(lambda: hd.deconvolve(image, psf)))
    hd.set_threads(None)
    yield f"Two cores against one, 2048² default: {times[0] / times[1]:.2f} × as fast"


def start():
    for name, code in [("import", ""), ("import with the solver", ".deconvolve")]:
        program = f"import napari_hyperdeconv as hd; hd{code}"
        took = seconds(lambda p=program: subprocess.run([sys.executable, "-c", p], check=True))
        yield f"Python's start and {name}: {took:.2f} s"


def tv():
    if importlib.util.find_spec("sporco") is None:
        yield "TotalVariation against SPORCO: skipped, since SPORCO is not installed"
        return
    import tv_peer

    for row in tv_peer.compare():
        theirs = row["peer_seconds"]
        ratio = f"{row['seconds'] / theirs:.2f} of its time" if theirs else "it does not get there"
        yield f"TotalVariation against SPORCO, {row['accuracy']}: {ratio}"


PARTS = {part.__name__: part for part in (plane, stack, preview, scaling, cores, start, tv)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"There is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}.")
    for name in sys.argv[1:] or PARTS:
        for line in PARTS[name]():
            print(line, flush=True)
