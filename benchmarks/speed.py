"""Time `deconvolve` and the command beside their peers and the FFT floor, in one run.

    python benchmarks/speed.py [PART ...]

Parts: first, memory, stack, plane, scaling, fft, preview, cores, start, tv. The unit is the FFT
pair: `scipy.fft.rfftn` plus `irfftn` in float32 on two workers, at the image's own shape. Times
are the least of a few whole warm calls, checks and tuning included. Stacks are made from files in
the folder that HYPERDECONV_DATA names, and `tv` needs SPORCO. Run it on a quiet machine.
"""

import importlib.util
import math
import os
import subprocess
import sys
import tempfile
import warnings
from functools import wraps
from pathlib import Path

import tifffile
from timing import apart, command, pair, peak_bytes, photograph, seconds, widefield

import napari_hyperdeconv as hd

STACK = (40, 384, 384)
SPACING = (0.3, 0.13, 0.13)
OPTICS = ("--modality", "widefield", "--numerical-aperture", 1.45, "--wavelength", 0.461)
OPTICS += ("--immersion-index", 1.512, "--spacing", *SPACING)


def with_data(part):
    """Skip a part where the real files are not at hand."""

    @wraps(part)
    def guarded():
        if os.environ.get("HYPERDECONV_DATA"):
            return part()
        return [f"{part.__name__}: skipped, since HYPERDECONV_DATA is not set"]

    return guarded


def run(folder, *flags, **environment):
    """`hyperdeconv run` on the image that `saved` has put in `folder`."""
    words = ("run", "image.tif", "-o", "out.ome.tif", "--overwrite", "-q", "--axes", "ZYX")
    return command(*words, *(flags or ("--psf", "psf.tif")), folder=folder, **environment)


def saved(folder, shape=None):
    for name, array in zip(("image.tif", "psf.tif"), widefield(shape), strict=True):
        tifffile.imwrite(Path(folder, name), array)


def warm_call(image, psf, repeats=2, **options):
    """The default's seconds, and by how many bytes it raises a warm process's peak memory."""
    with warnings.catch_warnings(action="ignore"):
        hd.deconvolve(image[..., :48, :48], psf[..., ::4, ::4], **options)
    before = peak_bytes()
    return seconds(lambda: hd.deconvolve(image, psf, **options), repeats), peak_bytes() - before


@with_data
def first():
    with tempfile.TemporaryDirectory() as folder:
        saved(folder)
        cache = str(Path(folder, "cache"))
        (cold, _), *warm = (run(folder, NUMBA_CACHE_DIR=cache) for _ in range(3))
    later, peak = min(warm)
    yield f"The command on dapi_001.tif: {later:.1f} s, peak memory {peak / 1e6:.0f} MB"
    yield f"  the first run, with an empty cache, over a later one: {cold / later:.2f}"


@with_data
def memory():
    with tempfile.TemporaryDirectory() as folder:
        saved(folder, (8, 48, 48))
        run(folder)  # so that the compiler's memory does not count
        saved(folder, STACK)
        for name, flags in ("79×101×101", ()), ("computed", ("--psf", "auto", *OPTICS)):
            took, peak = run(folder, *flags)
            yield (
                f"The command on 40×384×384, {name} PSF: {took:.1f} s, peak memory "
                f"{peak / 1e6:.0f} MB, {peak / (4 * math.prod(STACK)):.0f} × the image in float32"
            )


@with_data
def stack():
    image, psf = widefield(STACK)
    default, unit = warm_call(image, psf, spacing=SPACING)[0], pair(STACK)
    tuning = seconds(lambda: hd.tune(image, psf, spacing=SPACING), 2)
    yield f"40×384×384: one pair is {1e3 * unit:.0f} ms"
    yield f"  default: {default / unit:.0f} pairs, {tuning / unit:.0f} of them tuning"


def plane():
    from skimage.restoration import richardson_lucy

    image, psf = photograph(2048)
    unit, method = pair(image.shape), hd.HyperLaplacian(data_weight=2000)
    given = seconds(lambda: hd.deconvolve(image, psf, method, boundary="periodic"), 6)
    default = seconds(lambda: hd.deconvolve(image, psf))
    tuning = seconds(lambda: hd.tune(image, psf))
    peer = seconds(lambda: richardson_lucy(image, psf, 30, clip=False), 2)
    yield f"2048²: one pair is {1e3 * unit:.0f} ms"
    yield f"  HyperLaplacian, given weight, periodic: {given / unit:.1f} pairs"
    yield f"  default: {default / unit:.0f} pairs, {tuning / unit:.0f} of them tuning"
    yield f"  scikit-image Richardson-Lucy, 30 iterations: {peer / unit:.0f} pairs"
    yield f"  default over scikit-image: {default / peer:.2f}"


def scaling():
    sizes = {"1296² to 4098²": (photograph(1296), photograph(4098))}
    if os.environ.get("HYPERDECONV_DATA"):
        sizes["40×200×200 to 40×632×632"] = widefield((40, 200, 200)), widefield((40, 632, 632))
    for name, inputs in sizes.items():
        small, large = (apart(warm_call, *each, 1) for each in inputs)
        time, memory = (b / a for a, b in zip(small, large, strict=True))
        yield f"Ten times the pixels, {name}: {time:.1f} × the time, {memory:.1f} × the memory"


def fft():
    from napari_hyperdeconv.kernels.transforms.fft import own_fft

    cases = {"512²": (*photograph(512), 5), "2048²": (*photograph(2048), 2)}
    if nucleus := widefield():
        cases["dapi_001.tif"] = (*nucleus, 2)
    for name, arguments in cases.items():
        times = []
        for choice in ("scipy", ""):
            os.environ["HYPERDECONV_FFT"] = choice
            own_fft.cache_clear()
            times.append(warm_call(*arguments)[0])
        yield f"The default with scipy.fft, over ours, {name}: {times[0] / times[1]:.2f}"


def preview():
    image, psf = photograph(512)
    settings = hd.tune(image, psf)
    took = seconds(lambda: hd.deconvolve(image, psf, **settings), 10)
    yield f"512², weights already chosen: {took / pair(image.shape):.0f} pairs ({took:.3f} s)"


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


PARTS = {
    part.__name__: part
    for part in (first, memory, stack, plane, scaling, fft, preview, cores, start, tv)
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"There is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}.")
    for name in sys.argv[1:] or PARTS:
        for line in PARTS[name]():
            print(line, flush=True)
